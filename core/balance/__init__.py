"""Radiometric corrections that make overlapping scenes agree."""
