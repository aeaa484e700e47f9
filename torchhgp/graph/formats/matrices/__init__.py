"""Read adjacency matrices: from tables, from Matrix Market files, and from NumPy's and SciPy's files."""
