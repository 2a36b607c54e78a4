"""Reading and checking a plan, which is data and runs no code."""
