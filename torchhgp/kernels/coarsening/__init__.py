"""The kernels that rate, match and contract nodes."""
