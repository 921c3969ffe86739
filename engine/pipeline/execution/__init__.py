"""Where the steps run, and where their tiles wait: threads, a Dask cluster, the disk."""
