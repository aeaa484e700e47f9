"""The kernels that read files and models, and store their rows of node ids."""
