"""analyze: the search for effect modifiers, and its report."""
