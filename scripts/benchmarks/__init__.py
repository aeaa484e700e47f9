"""The pieces of `scripts/benchmark.py`: networks, an independent scorer, measurements, tables and plots."""
