"""A folder a method: its model, the problem that it poses, its results and its notes."""
