"""Files, to and from plain arrays: one module for each format."""
