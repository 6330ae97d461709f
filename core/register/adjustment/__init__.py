"""Solving for the place of every image at once, from the tie points between them."""
