"""Where scenes overlap, and the outlines of footprints and regions."""
