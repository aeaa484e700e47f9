"""nengo-loihi accepts our mappings for `loihi1`, and counts what we count. It has its own environment."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from scripts.environment import NENGO_FOLDER, python_in
from tests.networks import graph_of, synapses
from torchhgp.search.blocks.shapes import block_ids

pytestmark = pytest.mark.skipif(
    not (NENGO_FOLDER / "installed-nengo").exists(), reason="scripts/check.py --nengo installs nengo-loihi"
)


def judged(request):
    command = [python_in(NENGO_FOLDER), Path(__file__).with_name("judge.py")]
    done = subprocess.run(command, input=json.dumps(request), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def chain(*channels_and_strides):
    torch.manual_seed(0)
    layers = [(nn.Conv2d(*channels, 3, stride), nn.ReLU()) for channels, stride in channels_and_strides]
    return nn.Sequential(*(each for layer in layers for each in layer))


def test_listed_synapses_take_the_memory_that_we_count():
    graph = graph_of(chain(((8, 16), 1), ((16, 16), 2)), (8, 15, 15))
    result = torchhgp.partition(graph, "loihi1", preset="fast")
    tables, reaches = result.core_tables(), synapses(graph)
    cores = []
    for neurons in np.split(tables.neurons, tables.neuron_offsets[1:-1]):
        rows = [np.flatnonzero(row).tolist() for row in reaches[:, neurons] if row.any()]
        cores.append([len(neurons), rows])
    assert [core["synapses"] // 8 for core in judged({"cores": cores})] == result.memory.tolist()


def test_shared_kernels_take_the_memory_axons_and_routes_that_we_count():
    shape = (8, 23, 23)
    graph = graph_of(chain(((8, 6), 1), ((6, 24), 2), ((24, 40), 1)), shape, external_inputs=True)
    # The first layer's blocks are wider than the offsets of an axon reach.
    options = {"share_kernels": True, "blocks": {"1": (2, 21, 21)}, "preset": "fast"}
    shapes = torchhgp.partition(graph, "loihi1", **options).block_shapes
    blocks = judged(
        {"shape": shape, "layers": [[6, 1, shapes["1"]], [24, 2, shapes["3"]], [40, 1, shapes["5"]]]}
    )
    theirs = [(each["synapses"] // 8, each["in-axons"], each["out-axons"]) for each in blocks]

    # nengo-loihi gives each block a core.
    apart = block_ids(graph.populations, shapes, graph.num_nodes)
    result = torchhgp.evaluate(graph, apart, "loihi1", share_kernels=True)
    ours = zip(result.memory.tolist(), result.inbound.tolist(), result.routes.tolist())
    assert sorted(theirs) == sorted(counts for counts in ours if any(counts))
