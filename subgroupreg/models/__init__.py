"""One file a model: options, solver calls, results."""
