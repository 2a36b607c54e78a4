"""Doubly robust effects, for a study whose arms were not assigned at random."""
