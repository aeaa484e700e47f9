"""What `record.py` wrote with release 0.1.0."""

import json
import pickle
from pathlib import Path

FOLDER = Path(__file__).with_name("0.1.0")
RECORDED = json.loads((FOLDER / "recorded.json").read_text("utf-8"))


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
