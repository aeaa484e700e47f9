"""The kernels that grow the first parts, one node at a time."""
