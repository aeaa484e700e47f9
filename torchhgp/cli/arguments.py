"""The commands and their flags."""

import argparse
import dataclasses
from collections.abc import Sequence

from torchhgp import __version__
from torchhgp.cli import values
from torchhgp.hardware.constraints import LIMITS, NAMED, PART_LIMITS, Constraints, resolve

_NETWORK = "a network: .nir, .snn, .axh, .hgr, .csv, .tsv, .mtx, .npy or .npz; text may be gzipped"
_PARTS = "one part id a line, or a .csv of node, population, index, part"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="torchhgp",
        description="Partition a spiking network, or any hypergraph, over cores with the least traffic.",
        epilog="Exit status: 0 done, 1 infeasible or invalid, 2 bad input or usage.",
    )
    parser.add_argument("--version", action="version", version=f"torchhgp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    searching, handing_over = (_network, _limits, _search, _groups, _split), (_placement, _outputs, _json)
    for name, purpose, additions in (
        ("partition", "find a partition", (*searching, _goal, *handing_over)),
        (
            "evaluate",
            "score any tool's partition",
            (_network, _parts_in, _limits, _split, _seed, *handing_over),
        ),
        ("tradeoff", "find mappings from the fewest cores to the fastest", (*searching, _plot, _json)),
        (
            "info",
            "say whether a network can fit, with no search",
            (_network, _limits, _groups, _split, _json),
        ),
        ("convert", "write a network in another format", (_network, _network_out)),
        ("chips", "list the named chips and their limits", (_json,)),
        ("compile", "fill the cache of CPU kernels ahead of use", ()),
        ("doctor", "print versions and devices; on a GPU, check CUDA against the CPU", ()),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        for add in additions:
            add(command)
    commands.choices["tradeoff"].set_defaults(chip="loihi1")  # the one named chip with costs
    return parser.parse_args(argv)


def constraints_of(options: argparse.Namespace) -> Constraints:
    """Limit flags alone set just those limits. Beside a chip they override its own."""
    flags = {name: getattr(options, name) for name in LIMITS if getattr(options, name) is not None}
    if options.chip is None:
        return Constraints(**flags) if flags or getattr(options, "num_parts", None) else NAMED["small"]
    return dataclasses.replace(resolve(options.chip), **flags)


def _network(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help=_NETWORK)
    command.add_argument(
        "--threads", type=values.positive, metavar="N", help="CPU threads (default: all cores)"
    )
    add = command.add_argument_group("reading").add_argument
    add("--external-inputs", action="store_true", help="a model's inputs arrive from off the chip")
    for name, holds in (("pre", "sending neurons"), ("post", "receiving neurons"), ("rate", "spike rates")):
        add(
            f"--{name}-column",
            metavar="COLUMN",
            help=f"the {holds} in a .csv: a heading, or a position from 1",
        )
    add(
        "--names",
        action=argparse.BooleanOptionalAction,
        help="its ids are names, or numbers (default: detected)",
    )
    add("--format", metavar="NAME", help="the file's format, such as csv, whatever its extension")
    add("--pooling", choices=["fold", "neurons"], help="pooling layers fold into synapses, or are neurons")
    add("--zeros", choices=["cut", "keep"], help="whether a zero weight is a synapse too (default: cut)")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1251 (default: detected)")
    add = command.add_argument_group("activity").add_mutually_exclusive_group().add_argument
    add("--spikes", metavar="FILE.npy", help="recorded spike counts, [steps, nodes]")
    add("--rates", metavar="FILE", help="each node's spikes a step: one a line, a table, or a .npy")


def _limits(command: argparse.ArgumentParser) -> None:
    rule = (
        "Flags alone set just those limits. Beside --chip they override its own. "
        "With neither, small applies, unless -k is given. tradeoff's chip is loihi1 by default."
    )
    add = command.add_argument_group("limits", rule).add_argument
    add("--chip", type=values.chip, metavar="NAME", help=f"{', '.join(NAMED)}, or a chip's .toml file")
    for name, limit in PART_LIMITS.items():
        add(
            f"--{name.replace('_', '-')}",
            type=values.positive if limit.whole else float,
            metavar="N",
            help=limit.meaning,
        )
    add("--max-parts", type=values.positive, metavar="N", help="the parts (cores) of the whole result")


def _search(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("search").add_argument
    add("--preset", default="default", metavar="P", help="paper, fast, default or quality")
    add("--device", metavar="D", help="cpu or cuda (default: whichever is expected to be faster)")
    add("--blocks", action="store_true", default=None, help="give each core a few boxes of each layer")
    _seed(command)


def _seed(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same result (default: 0)"
    )


def _goal(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what to find").add_argument
    add(
        "--objective",
        choices=["connectivity", "time"],
        help="the fewest packets (default), or the fastest step",
    )
    add("-k", "--num-parts", type=values.positive, metavar="K", help="exactly K parts of about equal size")
    add(
        "--imbalance",
        type=float,
        metavar="E",
        help="with -k, how far a part may pass the mean (default: 0.03)",
    )
    add("--fixed", metavar="FILE", help="for each node, the part that it must end in, or -1")
    add("--initial", metavar="PARTS", help="a partition file to start from")


def _placement(command: argparse.ArgumentParser) -> None:
    rule = "Any of these gives each part a physical core, which every output then names."
    add = command.add_argument_group("placement", rule).add_argument
    add("--place", action="store_true", help="on the chip's own mesh, and on as few chips as hold the parts")
    add("--mesh", type=values.mesh, metavar="WxH", help="the tiles of one chip; WxHxN has N cores a tile")
    add("--mesh-chips", type=values.grid, metavar="CxR", help="the columns and rows of chips")
    add("--dead", type=values.cores, nargs="+", action="extend", metavar="CORES", help="such as 3,17,20-23")
    add(
        "--pin", type=values.pins, action="append", metavar="PART:CORE", help="a part's core; may be repeated"
    )


def _split(command: argparse.ArgumentParser) -> None:
    meaning = "add relays for neurons whose fan-in no core takes"
    command.add_argument("--split", action="store_true", default=None, help=meaning)


def _groups(command: argparse.ArgumentParser) -> None:
    command.add_argument("--groups", choices=["population"], help="keep each part to one layer")


def _parts_in(command: argparse.ArgumentParser) -> None:
    command.add_argument("parts", metavar="PARTS", help=_PARTS)


def _outputs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("files to write").add_argument
    add("-o", "--output", metavar="PARTS", help=f"{_PARTS}; or a .nir input again, with each neuron's core")
    add("--tables", metavar="OUT.npz", help="the neuron slots, axons and routes of each core")
    add("--report", metavar="OUT.html", help="an offline page about the result")


def _plot(command: argparse.ArgumentParser) -> None:
    command.add_argument("--plot", metavar="OUT.png", help="draw cores against time and energy")


def _network_out(command: argparse.ArgumentParser) -> None:
    command.add_argument("output", metavar="OUT", help=".npz, which loses nothing, .snn, .axh, .hgr or .csv")


def _json(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")
