"""The examples run as scripts, and show what they claim to."""

import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def packets(output, mapping):
    return float(re.search(rf"^{mapping} +\d+ +([\d.]+)", output, re.MULTILINE)[1])


def percentage(output, label):
    return int(re.search(rf"{label}: (\d+)%", output)[1])


def test_measured_rates_save_packets_on_a_trained_network(run):
    output = run("train_and_partition.py")
    assert percentage(output, "unseen samples") >= 90
    assert (
        packets(output, "measured rates")
        < packets(output, "unit rates")
        < packets(output, "cores filled in order")
    )


def test_the_clusters_of_a_recurrent_network_are_found(run):
    assert percentage(run("recurrent_network.py"), "their cluster") >= 90


def test_a_nir_file_gives_a_core_for_each_neuron(run, tmp_path):
    assert "(16, 8, 8) is on the cores" in run("nir_file.py")
    assert len((tmp_path / "cores.csv").read_text().splitlines()) == 1 + 2048 + 2048 + 1024 + 10


def test_a_graph_from_arrays_beats_the_baselines(run):
    output = run("from_arrays.py")
    assert packets(output, "torchhgp") < min(packets(output, "one-pass"), packets(output, "overlap"))


def test_a_residual_network_fits_once_the_remedies_are_taken(run):
    refusal, result = run("residual_network.py").split("\n\n", 1)
    assert 'pooling="neurons"' in refusal and "split=True" in refusal
    assert ", valid" in result and "/partial: 20 neurons" in result


def test_a_trained_network_gives_its_own_spikes_in_pynn(run, one_thread):
    pytest.importorskip("nest")
    assert percentage(run("run_in_pynn.py"), "the same step") == 100


def test_a_trained_network_classifies_alike_as_a_model_as_a_program_and_on_sanafe(run):
    pytest.importorskip("sanafe")
    rows = re.findall(
        r"^(?:model|program|SANA-FE) +(\d+)% +(\d+) +(\d+)$", run("train_and_run.py"), re.MULTILINE
    )
    assert rows == [rows[0]] * 3 and int(rows[0][0]) >= 90 and rows[0][2] == "12"
