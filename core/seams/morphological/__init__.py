"""Bielski and Soille's morphological seam method, whose seams follow edges that all scenes show."""
