"""Aligning the bands of one exposure to each other, after Wang, Wu and Wang, section 2.2."""
