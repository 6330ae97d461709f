"""The seam stage. Each method decides which scene owns each pixel, and returns a partition."""
