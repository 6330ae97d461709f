"""Yang, Li and Gao's two-dimensional seam method, which chooses a seam one row at a time."""
