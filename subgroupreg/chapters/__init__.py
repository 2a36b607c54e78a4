"""From a plan to subgroup tables, and from those to one document. It knows no statistics."""
