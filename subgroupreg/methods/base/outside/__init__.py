"""Variables from outside the fit, related to its subgroups."""
