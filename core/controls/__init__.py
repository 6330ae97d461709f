"""The user's say in which pixels are used and where seams go."""
