"""Seam methods. Each decides which scene owns each pixel, and returns that as a partition."""
