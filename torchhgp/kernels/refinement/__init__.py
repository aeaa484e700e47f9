"""The kernels of the paper's refinement: pin counts, and the gains of moves."""
