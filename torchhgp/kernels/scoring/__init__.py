"""The scorer's kernels. They share no code with those of the search."""
