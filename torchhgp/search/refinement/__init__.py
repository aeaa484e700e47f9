"""Moving the nodes of one level between parts."""
