"""How a raster result is stored: its values, its compression and GDAL's creation options."""
