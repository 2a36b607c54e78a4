"""A chapter in words, tables and figures."""
