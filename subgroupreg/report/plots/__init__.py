"""Figures drawn by matplotlib, which is imported on use."""
