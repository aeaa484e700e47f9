"""From many nodes to few: the levels of the hierarchy, and the parts to start from."""
