"""The limits that only a count of all parts can check: routes, and memory in a layout with rows."""
