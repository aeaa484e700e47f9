"""Read the Neuromorphic Intermediate Representation, from a file or from the objects of `nir`."""
