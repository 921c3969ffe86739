"""A contrario tails, MAD, PCA, thresholds and accuracy measures."""
