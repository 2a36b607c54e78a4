"""Weights for confounding and for dropout, and what a reader must know of them."""
