"""A trial as arrays: its arms, how they were assigned, its sites, and the null model."""
