"""The search. `pipeline.py` reads from top to bottom as its algorithm."""
