"""How a graph is stored: from users' arrays, through rows of node ids, to canonical bundles."""
