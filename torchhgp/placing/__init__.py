"""Placement: which chip takes each part, and which core of that chip. Start reading at `pipeline.py`."""
