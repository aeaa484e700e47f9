"""What a core counts where convolutions share their kernels and axons."""
