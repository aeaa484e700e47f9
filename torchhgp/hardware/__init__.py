"""What a network is mapped onto: the limits of a core, and chips with their meshes and costs."""
