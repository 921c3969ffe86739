"""Image registration: arrays in, transform out."""
