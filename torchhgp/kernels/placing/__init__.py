"""The kernels that place parts on the cores of a mesh."""
