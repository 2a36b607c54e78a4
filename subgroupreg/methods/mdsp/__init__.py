"""The multidirectional separation penalty."""
