"""Reading a table's columns and rows, as people have them."""
