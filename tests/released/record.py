"""Writes a release's folder: files and pickles of tiny graphs, and what it says of them and of itself.

Run it as a script, with commit 970bfbc or 95ed992 first on `PYTHONPATH`. Users hold files like these, so
never write them again with a later tree: give a later release a folder of its own.
"""

import argparse
import contextlib
import io
import json
import os
import pickle
import pkgutil
import sys
from pathlib import Path
from unittest import mock

import nir
import numpy as np
from observations import (
    FIRST,
    SECOND,
    of_chip,
    of_constraints,
    of_graph,
    of_nir,
    of_partitioner,
    of_placement,
    of_result,
    parameters,
)

import torchhgp
from torchhgp import Constraints, Hypergraph, cli
from torchhgp.constraints import NAMED, Chip, resolve

RELEASE = SECOND if hasattr(torchhgp, "tradeoff") else FIRST
FOLDER = Path(__file__).resolve().with_name(RELEASE)
AWKWARD = ["a b", "=sum", "-1", "x,y", 'q"r', "é", "007", "#5", "%c", "part", "'s", "NaN", "1.0", "t\tu"]
COMMANDS = [
    "partition layers.npz --max-size 9 --preset fast --groups population --initial layers.csv --json",
    "evaluate layers.npz layers.csv --chip loihi1 --json",
    "info layers.npz --chip loihi1 --json",
    "chips --json",
]
SECOND_COMMANDS = [
    "partition everything.npz --chip mine.toml --preset fast --objective time --blocks --place --json",
    "partition layers.npz -k 3 --imbalance 0.5 --preset fast --mesh 2x2 --dead 0 --json",
    "tradeoff spikes.npz --chip mine.toml --max-parts 4 --preset fast --json",
    "evaluate spikes.npz spikes.csv --chip mine.toml --place --pin 0:9 --pin 1:0 --pin 2:4 --json",
    "info skips.npz --max-inbound 4 --max-work 9.5 --split --groups population --json",
]
CHIP_FILE = """name = "mine"

[limits]
max_size = 8
max_inbound = 24
max_work = 50.5

[mesh]
width = 2
height = 2
cores_per_tile = 2
chips = [2, 1]

[costs]
synapse_time = 4e-9
neuron_time = 5e-9
packet_out_energy = 1e-10
hop_x_energy = 3e-12
barrier_time = { 1 = 1e-8, 4 = 2e-8 }
"""


def named(names):
    ring = Hypergraph.from_synapses(range(len(names)), np.roll(range(len(names)), 1))
    return Hypergraph(ring.bundles, None, "cpu", names)


def neurons(*shape):
    return nir.IF(r=np.ones(shape), v_threshold=np.ones(shape))


def layered_model():
    convolution = nir.Conv2d((3, 3), np.ones((2, 1, 2, 2)), 1, 0, 1, 1, np.zeros(2))
    flatten = nir.Flatten({"input": np.array([2, 2, 2])}, 0)
    return nir.NIRGraph.from_list(
        convolution, neurons(2, 2, 2), flatten, nir.Linear(np.tri(3, 8)), neurons(3)
    )


def model_with_a_skip():
    dense = [nir.Linear(np.ones((6, 6))) for _ in range(2)]
    chain = nir.NIRGraph.from_list(dense[0], neurons(6), dense[1], neurons(6))
    return nir.NIRGraph(chain.nodes, [*chain.edges, ("input", "if_1")])


def model_with_pooling():
    pooling = nir.SumPool2d(np.array([2, 2]), np.array([2, 2]), np.array([0, 0]))
    flatten = nir.Flatten({"input": np.array([1, 1, 2])}, 0)
    layers = nir.Input(np.array([1, 2, 4])), pooling, flatten, nir.Linear(np.ones((2, 2))), neurons(2)
    return nir.NIRGraph.from_list(*layers)


def graphs():
    model = layered_model()
    edges = [(0, [2, 3]), (1, [2, 3]), ([0, 3], [1, 4]), ([], [4, 5]), (5, []), (4, [4, 0])]
    return {
        "layers": torchhgp.from_nir(model, rates=0.25),
        "external": torchhgp.from_nir(model, external_inputs=True),
        "sizes": Hypergraph.from_edges(
            edges, weights=[0.1, 2, 3, 0, 5, 1e-9], node_sizes=[1, 2, 0, 3, 1, 1, 2]
        ),
        "names": named(AWKWARD),
        "words": named(["in", "=b", "c d"]),
        "numerals": named(["3", "1", "0", "2"]),
        "large_ids": named([str(720575940600000000 + 7 * node) for node in range(4)]),
        "undirected": Hypergraph.from_edges(
            [([], [0, 1]), ([], [1, 2])], weights=[2, 3], node_sizes=[1, 4, 2]
        ),
        "single": Hypergraph.from_edges([], num_nodes=1),
        "empty": Hypergraph.from_edges([]),
    }


def second_graphs(layers):
    """A graph for each thing that `.npz` gained in the second release, and one with all but pooling."""

    def with_spikes(graph):
        return graph.with_spikes(np.random.default_rng(0).poisson(0.4, (5, graph.num_nodes)))

    with mock.patch("torchhgp.models.lowering.FEW_PINS", 0):  # only a larger model gets extra bundles
        skips = torchhgp.from_nir(model_with_a_skip(), rates=0.5)
    everything = with_spikes(skips.split_fan_in(4))
    assert len(everything.bundles.extra_edges) and everything.num_relays
    return {
        "spikes": with_spikes(layers),
        "relays": layers.split_fan_in(3),
        "skips": skips,
        "pooled": torchhgp.from_nir(model_with_pooling()),
        "everything": everything,
    }


def results(made):
    searched = torchhgp.partition(made["layers"], Constraints(max_size=8), preset="fast")
    loihi = torchhgp.evaluate(made["external"], np.arange(20) // 6, "loihi1")
    invalid = torchhgp.evaluate(made["sizes"], [9, 9, 4, 9, 1, 4, 1], Constraints(3, 2, max_parts=2))
    with_names = torchhgp.evaluate(made["names"], np.arange(len(AWKWARD)) % 3, "paicore")
    found = {"searched": searched, "loihi1": loihi, "invalid": invalid, "names": with_names}
    if RELEASE != FIRST:
        narrow = Constraints(max_size=8, max_inbound=5, max_work=9.5)
        found |= {
            "blocks": torchhgp.partition(made["spikes"], "mine.toml", preset="fast", blocks=True),
            "split": torchhgp.partition(made["skips"], narrow, preset="fast", split=True),
            "timed": torchhgp.partition(made["everything"], "mine.toml", preset="fast", objective="time"),
        }
    return found


def dump(name, value, protocol=None):
    Path(f"{name}.pickle").write_bytes(pickle.dumps(value, protocol))


def use(result):
    """Make a result work out all that it keeps once it has."""
    result.report("report.html")
    Path("report.html").unlink()


def write_files(made):
    tables = {}
    for name, graph in made.items():
        graph.save(f"{name}.npz")
        dump(name, graph)
        result = torchhgp.evaluate(graph, (np.arange(graph.num_nodes) + 1) % 3)
        for suffix in (".part", ".csv", ".tsv", *[".csv.gz", ".part.gz"] * (name == "names")):
            result.save(name + suffix)
            tables[name + suffix] = result.assignment.tolist()
    texts = {}
    for path in ("layers.snn", "layers.axh", "undirected.hgr", "words.synapses.csv", "words.synapses.tsv"):
        made[path.partition(".")[0]].save(path)
        texts[path] = of_graph(torchhgp.load(path), RELEASE)
    return {
        "graphs": {name: of_graph(graph, RELEASE) for name, graph in made.items()},
        "tables": tables,
        "texts": texts,
    }


def write_results(found):
    seen = {}
    for name, result in found.items():
        dump(f"{name}-fresh", result)
        seen[name] = of_result(result, RELEASE)
        use(result)
        dump(f"{name}-used", result)
    limits = NAMED | {"all": Constraints(1, 2, 3, 4, 5, 6, 7, chip=Chip("mine", 9)), "none": Constraints()}
    if RELEASE != FIRST:
        limits["file"] = resolve("mine.toml")
    dump("constraints", limits)
    return {
        "results": seen,
        "constraints": {name: of_constraints(each, RELEASE) for name, each in limits.items()},
    }


def write_placements(found):
    """Pickles of placements, and all that they hand over to other tools."""
    seen = {}
    placements = {
        "blocks": found["blocks"].place(dead=[0, 1], pinned={0: 9}),
        "split": found["split"].place(torchhgp.Mesh(3, 3, chips=(2, 2))),
    }
    for name, placement in placements.items():
        dump(f"placed-{name}-fresh", placement)
        seen[name] = of_placement(placement)
        use(placement)
        dump(f"placed-{name}-used", placement)
        dump(f"placed-{name}-tables", placement.core_tables())
        placement.core_tables().save(f"placed-{name}-tables.npz")
        placement.save(f"placed-{name}.csv")
        placement.save(f"placed-{name}.part")
    dump("placed-blocks-boxes", placements["blocks"].boxes())
    dump("placed-blocks-protocol0", placements["blocks"], protocol=0)
    nir.write("placed-split.nir", placements["split"].to_nir(model_with_a_skip()))
    return {"placements": seen, "nir": {"placed-split.nir": of_nir(nir.read("placed-split.nir"))}}


def write_chips_and_errors():
    chip = resolve("mine.toml").chip
    dump("chip", {"chip": chip, "mesh": chip.mesh, "costs": chip.costs})
    dump(
        "errors", [getattr(torchhgp, name)("What was found.") for name in torchhgp.__all__ if "Error" in name]
    )
    return {"chips": {"mine.toml": of_chip(chip)}}


def write_partitioners(graph):
    seen = {}
    partitioners = {
        "default": torchhgp.HypergraphPartitioner(),
        "timed": torchhgp.HypergraphPartitioner(
            "mine.toml",
            preset="fast",
            seed=3,
            device="cpu",
            kernels="numba",
            progress=False,
            objective="time",
        ),
    }
    for name, partitioner in partitioners.items():
        dump(f"partitioner-{name}-fresh", partitioner)
        partitioner.partition(graph)
        dump(f"partitioner-{name}-used", partitioner)
        seen[name] = of_partitioner(partitioner)
    return {"partitioners": seen}


def public_names():
    found = {f"torchhgp.{name}": getattr(torchhgp, name) for name in torchhgp.__all__}
    for name in torchhgp.baselines.__all__:
        found[f"torchhgp.baselines.{name}"] = getattr(torchhgp.baselines, name)
    return found


def homes():
    """The module that defines each public name, which is also what a pickle of the name itself holds."""
    named = {path: each for path, each in public_names().items() if callable(each)}
    return {path: f"{each.__module__}.{each.__name__}" for path, each in named.items()}


def interface():
    found = public_names()
    if RELEASE != FIRST:
        for path in ("bundles.Population", "exports.tables.CoreTables", "reports.boxes.Box"):
            found[f"torchhgp.{path}"] = pkgutil.resolve_name(f"torchhgp.{path}")
    for path, kind in list(found.items()):
        if isinstance(kind, type) and not issubclass(kind, Exception):
            names = [name for name in dir(kind) if name[0] != "_" and not hasattr(tuple, name)]
            found |= {f"{path}.{name}": getattr(kind, name) for name in names}
    found |= {"torchhgp.constraints.resolve": resolve, "torchhgp.constraints.Chip": Chip}
    return {
        path: parameters(each) if callable(each) and not path.endswith("Error") else None
        for path, each in found.items()
    }


def command_line():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, _: parser):
        commands = cli.arguments.parse([])._subparsers._group_actions[0].choices
    flags = {
        name: [flag for action in command._actions for flag in action.option_strings]
        for name, command in commands.items()
    }
    printed = {}
    for command in COMMANDS if RELEASE == FIRST else COMMANDS + SECOND_COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert cli.main(command.split()) == 0
        printed[command] = json.loads(output.getvalue())
    return {"flags": flags, "printed": printed}


def record():
    made = graphs()
    if RELEASE != FIRST:
        made |= second_graphs(made["layers"])
        Path("mine.toml").write_text(CHIP_FILE)
    found = results(made)
    recorded = write_files(made) | write_results(found)
    if RELEASE != FIRST:
        recorded |= write_placements(found) | write_chips_and_errors() | write_partitioners(made["spikes"])
        recorded["homes"] = homes()
    return recorded | {"interface": interface()} | command_line()


if __name__ == "__main__":
    if torchhgp.__version__ != "0.1.0":
        sys.exit(f"{torchhgp.__file__} is a later tree. Put commit {FIRST} or {SECOND} first on PYTHONPATH.")
    FOLDER.mkdir(exist_ok=True)
    os.chdir(FOLDER)
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for section, entries in record().items()
    )
    Path("recorded.json").write_text("{" + ",\n".join(sections) + "}\n")
