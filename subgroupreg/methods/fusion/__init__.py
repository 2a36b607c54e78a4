"""Concave pairwise fusion."""
