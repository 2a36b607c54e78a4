"""What the studies and the timings share."""
