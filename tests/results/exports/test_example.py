import runpy
import sys
from pathlib import Path

import nir
import numpy as np

EXAMPLE = Path(__file__).parents[3] / "examples" / "nir_to_tables.py"


def test_the_examples_files_agree_on_each_neurons_core(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [EXAMPLE.name])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    nodes, tables = nir.read("mapped.nir").nodes, np.load("tables.npz")
    cores = np.concatenate([nodes[name].metadata["core"].ravel() for name in ("input", "if", "if_1", "if_2")])
    assert (
        cores[tables["neurons"]].tolist() == np.arange(128).repeat(np.diff(tables["neuron_offsets"])).tolist()
    )
    assert 1 not in cores
    assert "if_2[0:10]" in capsys.readouterr().out
