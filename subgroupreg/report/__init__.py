"""Summaries and plots, from plain tables. Nothing here knows a model."""
