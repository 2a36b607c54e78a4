"""The chains of the model of the effect, and their draws."""
