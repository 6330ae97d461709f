"""Running the work: jobs, threads, the cluster, compiled loops and progress."""
