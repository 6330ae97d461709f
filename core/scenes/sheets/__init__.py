"""Scanned map sheets: recognising paper, and finding the neat line that the map ends at."""
