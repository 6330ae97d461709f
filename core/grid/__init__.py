"""Geometry and arrays that every stage of the pipeline builds on. Nothing here reads an image.

A *window* is a rectangle of pixels. A *cell* is a square of `factor` x `factor` pixels, and a
*level* is an image seen in cells of one size. A *label* is the number of a scene, or 0 for none.
"""
