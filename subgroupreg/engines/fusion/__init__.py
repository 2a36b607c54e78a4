"""Concave pairwise fusion. It may use the mixture engine, and never the reverse."""
