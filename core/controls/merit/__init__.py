"""The merit of each scene's pixels: how sharp, fine, well exposed and upright they are."""
