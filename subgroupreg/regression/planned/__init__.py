"""The models that an analysis plan may name in place of the family's own regression."""
