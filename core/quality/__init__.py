"""Measures of a finished partition."""
