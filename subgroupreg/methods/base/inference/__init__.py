"""Errors, intervals and tests for the parameters of any method."""
