"""Bielski and Soille's seams, which follow edges that all the scenes show."""
