"""Reading a formula, and evaluating its terms."""
