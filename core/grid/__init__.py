"""Geometry and arrays that know nothing of files: windows, grids, tile maps and distances."""
