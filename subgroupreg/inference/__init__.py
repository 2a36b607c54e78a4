"""Bootstraps, tests of homogeneity and validation."""
