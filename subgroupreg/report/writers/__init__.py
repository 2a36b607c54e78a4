"""A document as a page, LaTeX or Word."""
