"""What the values mean: whether a band is a picture, measurements or classes, its unit and fill."""
