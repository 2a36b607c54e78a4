"""Signs, in arrays, that a column was measured after randomisation."""
