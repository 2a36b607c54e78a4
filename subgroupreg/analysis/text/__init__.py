"""The words, tables and figures in which findings are reported."""
