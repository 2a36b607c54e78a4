"""All that depends on the kind of outcome, a file a family."""
