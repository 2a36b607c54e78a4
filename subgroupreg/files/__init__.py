"""A path in, a frame out. Nothing here knows a model."""
