"""Reading the inputs and writing the outputs. This is the only package that uses GDAL.

Inputs pass through `source` (the header), `reader` (the pixels) and, if they are off the mosaic's
grid, `warp`. Results pass through `writer` or `vector_file`, and `outputs` puts them in place.
"""
