"""Whether to believe a fit: resampling, tests and validation, from arrays and a callable."""
