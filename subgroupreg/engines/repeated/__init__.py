"""Likelihoods of repeated measures, which fusion and separation share."""
