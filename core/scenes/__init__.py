"""The first stage: turning the user's files into scenes on one grid, with one set of bands.

Start at `block.open_block`, which calls the other modules in turn.
"""
