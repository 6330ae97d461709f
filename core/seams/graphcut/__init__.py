"""The default seam method, which finds all seams together by minimum cuts."""
