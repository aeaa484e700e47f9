"""The commands and their flags."""

import argparse
import dataclasses
from collections.abc import Sequence

from torchhgp import __version__
from torchhgp.constraints import LIMITS, NAMED, PART_LIMITS, Constraints

_NETWORK = "a network: .nir, .snn, .axh, .hgr, .csv, .tsv or .npz; text may be gzipped"
_PARTS = "one part id a line, or a .csv of node, population, index, part"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="torchhgp",
        description="Partition a spiking network, or any hypergraph, over cores with the least traffic.",
        epilog="Exit status: 0 done, 1 infeasible or invalid, 2 bad input or usage.",
    )
    parser.add_argument("--version", action="version", version=f"torchhgp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, additions in (
        ("partition", "find a partition", (_network, _limits, _search, _groups, _parts_out, _json, _report)),
        ("evaluate", "score any tool's partition", (_network, _parts_in, _limits, _json, _report)),
        ("info", "say whether a network can fit, with no search", (_network, _limits, _groups, _json)),
        ("convert", "write a network in another format", (_network, _network_out)),
        ("chips", "list the named chips and their limits", (_json,)),
        ("doctor", "print versions and devices; on a GPU, check CUDA against the CPU", ()),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        for add in additions:
            add(command)
    return parser.parse_args(argv)


def constraints_of(options: argparse.Namespace) -> Constraints:
    """Limit flags alone set just those limits. Beside a chip they override its own."""
    flags = {name: getattr(options, name) for name in LIMITS if getattr(options, name) is not None}
    if options.chip is None:
        return Constraints(**flags) if flags else NAMED["small"]
    return dataclasses.replace(NAMED[options.chip], **flags)


def _network(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help=_NETWORK)
    command.add_argument("--threads", type=_positive, metavar="N", help="CPU threads (default: all cores)")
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


def _limits(command: argparse.ArgumentParser) -> None:
    rule = (
        "Flags alone set just those limits. Beside --chip they override its own. With neither, small applies."
    )
    add = command.add_argument_group("limits", rule).add_argument
    add("--chip", type=str.lower, choices=NAMED, metavar="NAME", help=", ".join(NAMED))
    for name, limit in PART_LIMITS.items():
        add(
            f"--{name.replace('_', '-')}",
            type=_positive if limit.whole else float,
            metavar="N",
            help=limit.meaning,
        )
    add("--max-parts", type=_positive, metavar="N", help="the parts (cores) of the whole result")


def _search(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("search").add_argument
    add("--preset", default="default", metavar="P", help="paper, fast, default or quality")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result (default: 0)")
    add("--device", metavar="D", help="cpu or cuda (default: cuda where it works)")
    add("--initial", metavar="PARTS", help="a partition file to start from")


def _groups(command: argparse.ArgumentParser) -> None:
    command.add_argument("--groups", choices=["population"], help="keep each part to one layer")


def _parts_in(command: argparse.ArgumentParser) -> None:
    command.add_argument("parts", metavar="PARTS", help=_PARTS)


def _parts_out(command: argparse.ArgumentParser) -> None:
    command.add_argument("-o", "--output", metavar="PARTS", help=f"write {_PARTS}")


def _network_out(command: argparse.ArgumentParser) -> None:
    command.add_argument("output", metavar="OUT", help=".npz, which loses nothing, .snn, .axh, .hgr or .csv")


def _json(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _report(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", metavar="OUT.html", help="write an offline page about the result")


def _positive(text: str) -> int:
    try:
        value = int(text)
    except ValueError:
        value = 0
    if value < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, but got {text!r}")
    return value
