"""The automatic detector: several kinds of evidence, weighted by what the images are."""
