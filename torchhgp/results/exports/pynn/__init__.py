"""Build a mapped network in a PyNN back end, with one `Population` for each core.

sPyNNaker gives a population of at most 256 neurons a core of its own, so that imposes the partition on
SpiNNaker. The back end is an argument, and nothing here imports PyNN.
"""
