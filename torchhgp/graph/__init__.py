"""The `Hypergraph`: how it is stored, and how it is read from files and written to them."""
