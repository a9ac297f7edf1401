"""Work through many files: here, in processes or on a cluster, with progress."""
