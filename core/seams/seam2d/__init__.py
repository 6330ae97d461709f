"""Yang, Li and Gao's seams, which are chosen one row at a time."""
