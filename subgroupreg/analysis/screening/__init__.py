"""Which columns were, or may have been, measured after randomisation, and what is done then."""
