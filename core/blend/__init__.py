"""Blends. Each mixes the scenes near the seams of a partition."""
