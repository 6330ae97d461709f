"""Measuring where scenes overlap and how they differ there, for the seam search and balancing."""
