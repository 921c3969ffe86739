"""A contrario tails, thresholds and accuracy measures."""
