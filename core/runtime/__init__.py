"""Running every stage's work: on threads or a cluster, with progress, cancelling and numba."""
