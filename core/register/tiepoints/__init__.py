"""Tie points: the same spot in two images, found to a fraction of a pixel."""
