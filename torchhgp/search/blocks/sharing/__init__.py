"""The search in blocks where convolutions share their kernels and axons."""
