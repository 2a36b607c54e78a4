"""From a formula and data to checked arrays. Only this room knows patsy."""
