"""A given number of parts: coarsening that stops early, many starts, and the best of them refined."""
