"""First partitions that need no coarsening."""
