"""The kernels of the search for the least time a step."""
