"""What a user asks of a whole trial. It puts the parts together, and labels them."""
