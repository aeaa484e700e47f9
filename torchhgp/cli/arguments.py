"""The commands and their flags."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Sequence

from torchhgp import __version__
from torchhgp.cli import flag_values
from torchhgp.hardware.constraints import LIMITS, NAMED, PART_LIMITS, Constraints
from torchhgp.hardware.overrides import OVERRIDES, overridden

_NETWORK_HELP = "a network: .nir, .snn, .axh, .hgr, .csv, .tsv, .mtx, .npy or .npz; text may be gzipped"
_PARTS_HELP = "one part id a line, or a .csv of node, population, index, part"


def parse(argv: Sequence[str] | None) -> Namespace:
    parser = ArgumentParser(
        prog="torchhgp",
        description="Partition a spiking network, or any hypergraph, over cores with the least traffic.",
        epilog="Exit status: 0 done, 1 infeasible or invalid, 2 bad input or usage.",
    )
    parser.add_argument("--version", action="version", version=f"torchhgp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, purpose: str, *adders: Callable[[ArgumentParser], None]) -> None:
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        for add_flags in adders:
            add_flags(command)

    problem = _add_network, _add_limits
    searching = *problem, _add_search, _add_groups, _add_split
    scoring = *problem, _add_parts, _add_split, _add_seed
    handing_over = _add_placement, _add_outputs, _add_json
    add_command("partition", "find a partition", *searching, _add_goal, *handing_over)
    add_command("evaluate", "score any tool's partition", *scoring, *handing_over)
    add_command(
        "tradeoff", "find mappings from the fewest cores to the fastest", *searching, _add_plot, _add_json
    )
    add_command(
        "info", "say whether a network can fit, with no search", *problem, _add_groups, _add_split, _add_json
    )
    add_command("convert", "write a network in another format", _add_network, _add_network_output)
    add_command("chips", "list the named chips and their limits", _add_json)
    add_command("compile", "fill the cache of CPU kernels ahead of use")
    add_command("doctor", "print versions and devices; on a GPU, check CUDA against the CPU")
    commands.choices["tradeoff"].set_defaults(chip="loihi1")  # the one named chip with costs
    return parser.parse_args(argv)


def constraints_of(options: Namespace) -> Constraints:
    """Limit flags alone set just those limits. Beside a chip they override its own."""
    flags = {name: getattr(options, name) for name in OVERRIDES if getattr(options, name) is not None}
    if options.chip is not None:
        return overridden(options.chip, flags)
    if flags.keys() & LIMITS or getattr(options, "num_parts", None):
        return Constraints(**flags)
    return overridden("small", flags)


def _add_network(command: ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help=_NETWORK_HELP)
    command.add_argument(
        "--threads", type=flag_values.positive, metavar="N", help="CPU threads (default: all cores)"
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
        action=BooleanOptionalAction,
        help="its ids are names, or numbers (default: detected)",
    )
    add("--format", metavar="NAME", help="the file's format, such as csv, whatever its extension")
    add("--pooling", choices=["fold", "neurons"], help="pooling layers fold into synapses, or are neurons")
    add("--linear", choices=["fold", "neurons"], help="the same for values between two layers of weights")
    add("--zeros", choices=["cut", "keep"], help="whether a zero weight is a synapse too (default: cut)")
    add("--dt", type=float, metavar="SECONDS", help="the length of a step, for a NIR file's time constants")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1251 (default: detected)")
    add = command.add_argument_group("activity").add_mutually_exclusive_group().add_argument
    add("--inputs", metavar="FILE.npy", help="spikes [steps, batch, ...] to run a NIR file on, for its rates")
    add("--spikes", metavar="FILE.npy", help="recorded spike counts, [steps, nodes]")
    add(
        "--rates", metavar="RATES", help="spikes a step: one number for all nodes, or a file with each node's"
    )


def _add_limits(command: ArgumentParser) -> None:
    rule = (
        "Flags alone set just those limits. Beside --chip they override its own. "
        "With neither, small applies, unless -k is given. tradeoff's chip is loihi1 by default."
    )
    add = command.add_argument_group("limits", rule).add_argument
    add("--chip", type=flag_values.chip, metavar="NAME", help=f"{', '.join(NAMED)}, or a chip's .toml file")
    for name, limit in PART_LIMITS.items():
        add(
            f"--{name.replace('_', '-')}",
            type=flag_values.positive if limit.whole else float,
            metavar="N",
            help=limit.meaning,
        )
    add("--max-parts", type=flag_values.positive, metavar="N", help="the parts (cores) of the whole result")
    add(
        "--weight-bits",
        type=flag_values.positive,
        metavar="N",
        help="a weight's width, in place of the chip's",
    )
    meaning = "store each convolution's kernel and axons as the chip shares them; implies --blocks"
    add("--share-kernels", action="store_true", default=None, help=meaning)


def _add_search(command: ArgumentParser) -> None:
    add = command.add_argument_group("search").add_argument
    add("--preset", default="default", metavar="P", help="paper, fast, default or quality")
    add("--device", metavar="D", help="cpu or cuda (default: whichever is expected to be faster)")
    add("--blocks", action="store_true", default=None, help="give each core a few boxes of each layer")
    _add_seed(command)


def _add_seed(command: ArgumentParser) -> None:
    command.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same result (default: 0)"
    )


def _add_goal(command: ArgumentParser) -> None:
    add = command.add_argument_group("what to find").add_argument
    add(
        "--objective",
        choices=["connectivity", "time"],
        help="the fewest packets (default), or the fastest step",
    )
    add(
        "-k",
        "--num-parts",
        type=flag_values.positive,
        metavar="K",
        help="exactly K parts of about equal size",
    )
    add(
        "--imbalance",
        type=float,
        metavar="E",
        help="with -k, how far a part may pass the mean (default: 0.03)",
    )
    add("--fixed", metavar="FILE", help="the part that each node must end in, or -1; or a table of only some")
    add("--initial", metavar="PARTS", help="a partition file to start from")


def _add_placement(command: ArgumentParser) -> None:
    rule = "Any of these gives each part a physical core, which every output then names."
    add = command.add_argument_group("placement", rule).add_argument
    add("--place", action="store_true", help="on the chip's own mesh, and on as few chips as hold the parts")
    add(
        "--mesh", type=flag_values.mesh, metavar="WxH", help="the tiles of one chip; WxHxN has N cores a tile"
    )
    add("--mesh-chips", type=flag_values.grid, metavar="CxR", help="the columns and rows of chips")
    add(
        "--dead",
        nargs="+",
        action="extend",
        metavar="CORES",
        help="cores not to use, such as 3,17,20-23, or a file of them",
    )
    add(
        "--pin",
        type=flag_values.pinned_cores,
        action="extend",
        metavar="PART:CORE",
        help="a part's core; may be repeated",
    )


def _add_split(command: ArgumentParser) -> None:
    meaning = "add relays for neurons whose fan-in no core takes"
    command.add_argument("--split", action="store_true", default=None, help=meaning)


def _add_groups(command: ArgumentParser) -> None:
    command.add_argument("--groups", choices=["population"], help="keep each part to one layer")


def _add_parts(command: ArgumentParser) -> None:
    command.add_argument("parts", metavar="PARTS", help=_PARTS_HELP)
    meaning = "PARTS holds physical cores, as a saved placement does: score and write those as they are"
    command.add_argument("--keep-cores", action="store_true", help=meaning)


def _add_outputs(command: ArgumentParser) -> None:
    add = command.add_argument_group("files to write").add_argument
    add(
        "-o",
        "--output",
        metavar="PARTS",
        help=f"{_PARTS_HELP}; or a .nir input again, with each neuron's core",
    )
    add("--tables", metavar="OUT.npz", help="the neuron slots, axons and routes of each core")
    add("--program", metavar="OUT.npz", help="the neurons, weights and delays of each core, for a NIR file")
    add("--report", metavar="OUT.html", help="an offline page about the result")


def _add_plot(command: ArgumentParser) -> None:
    command.add_argument("--plot", metavar="OUT.png", help="draw cores against time and energy")


def _add_network_output(command: ArgumentParser) -> None:
    command.add_argument("output", metavar="OUT", help=".npz, which loses nothing, .snn, .axh, .hgr or .csv")


def _add_json(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")
