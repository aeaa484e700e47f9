"""Writes `0.1.0/`: files and pickles of tiny graphs, and what that release says of them and of itself.

Run it as a script, with commit 970bfbc first on `PYTHONPATH`. Users hold files like these, so never
write them again with a later tree: give a later release a folder of its own.
"""

import argparse
import contextlib
import io
import json
import os
import pickle
import sys
from pathlib import Path
from unittest import mock

import nir
import numpy as np
from observations import of_constraints, of_graph, of_result, parameters

import torchhgp
from torchhgp import Constraints, Hypergraph, cli
from torchhgp.constraints import NAMED, Chip, resolve

FOLDER = Path(__file__).resolve().with_name("0.1.0")
AWKWARD = ["a b", "=sum", "-1", "x,y", 'q"r', "é", "007", "#5", "%c", "part", "'s", "NaN", "1.0", "t\tu"]
COMMANDS = [
    "partition layers.npz --max-size 9 --preset fast --groups population --initial layers.csv --json",
    "evaluate layers.npz layers.csv --chip loihi1 --json",
    "info layers.npz --chip loihi1 --json",
    "chips --json",
]


def named(names):
    ring = Hypergraph.from_synapses(range(len(names)), np.roll(range(len(names)), 1))
    return Hypergraph(ring.bundles, None, "cpu", names)


def graphs():
    def neurons(*shape):
        return nir.IF(r=np.ones(shape), v_threshold=np.ones(shape))

    convolution = nir.Conv2d((3, 3), np.ones((2, 1, 2, 2)), 1, 0, 1, 1, np.zeros(2))
    flatten = nir.Flatten({"input": np.array([2, 2, 2])}, 0)
    model = nir.NIRGraph.from_list(
        convolution, neurons(2, 2, 2), flatten, nir.Linear(np.tri(3, 8)), neurons(3)
    )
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


def results(made):
    searched = torchhgp.partition(made["layers"], Constraints(max_size=8), preset="fast")
    loihi = torchhgp.evaluate(made["external"], np.arange(20) // 6, "loihi1")
    invalid = torchhgp.evaluate(made["sizes"], [9, 9, 4, 9, 1, 4, 1], Constraints(3, 2, max_parts=2))
    with_names = torchhgp.evaluate(made["names"], np.arange(len(AWKWARD)) % 3, "paicore")
    return {"searched": searched, "loihi1": loihi, "invalid": invalid, "names": with_names}


def dump(name, value):
    (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value))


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
        texts[path] = of_graph(torchhgp.load(path))
    return {
        "graphs": {name: of_graph(graph) for name, graph in made.items()},
        "tables": tables,
        "texts": texts,
    }


def write_pickles(made):
    seen = {}
    for name, result in results(made).items():
        dump(f"{name}-fresh", result)
        seen[name] = of_result(result)
        result.report("report.html")
        Path("report.html").unlink()
        dump(f"{name}-used", result)
    limits = NAMED | {"all": Constraints(1, 2, 3, 4, 5, 6, 7, chip=Chip("mine", 9)), "none": Constraints()}
    dump("constraints", limits)
    return {"results": seen, "constraints": {name: of_constraints(each) for name, each in limits.items()}}


def interface():
    found = {f"torchhgp.{name}": getattr(torchhgp, name) for name in torchhgp.__all__}
    found |= {
        f"torchhgp.baselines.{name}": getattr(torchhgp.baselines, name) for name in torchhgp.baselines.__all__
    }
    for path, kind in list(found.items()):
        if isinstance(kind, type) and not issubclass(kind, Exception):
            found |= {f"{path}.{name}": getattr(kind, name) for name in vars(kind) if name[0] != "_"}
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
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            cli.main(command.split())
        printed[command] = json.loads(output.getvalue())
    return {"flags": flags, "printed": printed}


if __name__ == "__main__":
    if hasattr(torchhgp, "tradeoff"):
        sys.exit(f"{torchhgp.__file__} is not release 0.1.0. Put commit 970bfbc first on PYTHONPATH.")
    FOLDER.mkdir(exist_ok=True)
    os.chdir(FOLDER)
    made = graphs()
    recorded = write_files(made) | write_pickles(made) | {"interface": interface()} | command_line()
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for section, entries in recorded.items()
    )
    Path("recorded.json").write_text("{" + ",\n".join(sections) + "}\n")
