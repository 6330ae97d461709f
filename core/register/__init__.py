"""Registration, before the mosaic: finding the same points in images, and aligning the images."""
