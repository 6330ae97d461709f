"""Kang's seams, which run through tie points with a high figure of merit (FOM)."""
