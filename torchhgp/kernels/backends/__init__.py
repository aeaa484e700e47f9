"""The three sets of kernels that a search can run on, and the choice among them."""
