"""Finding the same points in overlapping images, and aligning images by them."""
