"""The default seam method, which finds all seams together by minimum cuts.

`method` plans the search, and `move` is one step of it, in which one scene takes cells from the
others. A move turns the prices of `cost` into a `graph`, and `maxflow` finds its minimum cut.
"""
