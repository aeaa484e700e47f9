"""Show a scored assignment, as text, a plot or a page."""
