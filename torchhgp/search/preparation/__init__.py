"""From a graph to the level that the search starts on."""
