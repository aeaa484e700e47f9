"""Read and write files of graphs, partitions and activity. `dispatch` chooses a graph file's format."""
