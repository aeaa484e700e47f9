"""Read files that hold one number for each node, such as its part or its rate."""
