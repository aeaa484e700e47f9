"""The search for parts with little connectivity. Start reading at `pipeline.py`."""
