"""The saved file: its schema, codec and migrations. Nothing here knows a model."""
