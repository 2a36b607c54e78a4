"""Ordinary estimates: one fit, one covariance, and a model for each planned analysis."""
