"""The default seam method, which finds all seams together by minimum cuts.

`method` plans the search as one `patch` after another. In a `move`, one scene takes cells of a
patch from the others: the prices of `cost` become a `graph`, and `maxflow` finds its minimum cut.
"""
