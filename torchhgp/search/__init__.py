"""The search as a whole: the multilevel scheme, its starts, and the limits that moves cannot see."""
