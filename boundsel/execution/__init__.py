"""Jobs on workers: in this process, in a pool, or on a cluster."""
