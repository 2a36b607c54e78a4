"""Baseline covariates and candidate modifiers."""
