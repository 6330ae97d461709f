"""From the user's files to scenes: which pixels hold data, and the grid and bands they share."""
