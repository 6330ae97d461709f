"""Replacing the outputs of an earlier run: all together, and without losing a user's edits."""
