"""The controls stage: the user's masks, polygons and obstacles, applied before seams are found."""
