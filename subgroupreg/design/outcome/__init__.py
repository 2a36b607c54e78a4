"""The outcome, coded for its family."""
