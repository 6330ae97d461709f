"""Scenes on one grid, read and written by window: the only package that uses GDAL."""
