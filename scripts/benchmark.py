#!/usr/bin/env python3
"""Measure torchhgp beside its baselines and Mt-KaHyPar, on networks that this script builds.

Each result goes to OUTPUT/runs.json at once, and no later call repeats it. So a table can be filled
over several calls, with other methods for each network. Tables go to OUTPUT/MODE.md, beside the plots.
"""

import argparse
import platform
import sys
from pathlib import Path

from benchmarks import methods, networks
from benchmarks.bench import Bench
from benchmarks.modes import MODES

import torchhgp

EXAMPLES = """\
examples:
  benchmark.py --networks suite --methods fast default mt-kahypar --seeds 0 1 2
  benchmark.py --networks ibm01.hgr:1024 ibm10.hgr:1024:1400
  benchmark.py --networks paper --methods paper default --device cuda
  benchmark.py scaling"""


def parse() -> argparse.Namespace:
    modes = "\n".join(f"  {name:9}{mode.__doc__}" for name, mode in MODES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"modes:\n{modes}\n\n{EXAMPLES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("mode", nargs="?", choices=MODES, default="compare", metavar="MODE", help="default: compare")
    add(
        "--networks",
        nargs="+",
        metavar="NAME",
        help=f"sets ({', '.join(networks.SETS)}), networks ({', '.join(networks.RECIPES)}), "
        "or .snn and .hgr files as PATH[:MAX_SIZE[:MAX_INBOUND]]",
    )
    add("--methods", nargs="+", choices=methods.METHODS, metavar="NAME", help=", ".join(methods.METHODS))
    add("--seeds", nargs="+", type=int, default=[0], metavar="N", help="default: 0")
    add("--device", default="cpu", help="for the presets: cpu (default) or cuda")
    add("--threads", type=positive, default=methods.usable_cores(), metavar="N", help="default: all cores")
    add("--output", type=Path, default=Path("build", "benchmark"), help="default: %(default)s")
    add("--cache", type=Path, default=networks.CACHE, help="for the networks' files; default: %(default)s")
    add("--again", action="store_true", help="repeat what runs.json already holds")
    add("--report-only", action="store_true", help="measure nothing: tabulate and plot runs.json")
    add("--peer-pins", type=float, default=3e7, metavar="N", help="skip Mt-KaHyPar above this; default: 3e7")
    add("--graphs", type=positive, default=200, metavar="N", help="for `optimum`; default: %(default)s")
    add("--cold", action="store_true", help="for `startup`: also time a run that compiles its kernels")
    return parser.parse_args()


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not at least 1")
    return int(text)


def main() -> None:
    options = vars(parse())
    name, report_only = options.pop("mode"), options.pop("report_only")
    mode = MODES[name]
    options["networks"] = networks.find(options["networks"] or mode.NETWORKS, options["cache"])
    options["methods"] = options["methods"] or mode.METHODS
    bench = Bench(**options)
    if not report_only:
        bench.output.mkdir(parents=True, exist_ok=True)
        system = f"{platform.system()} {platform.machine()}, {methods.usable_cores()} cores"
        bench.records.others["machine"] = f"{system}, Python {platform.python_version()}"
        mode.measure(bench)
    paragraphs = mode.report(bench)
    if not paragraphs:
        sys.exit(
            f"{bench.records.path} has no `{name}` results for {bench.device} and {bench.threads} threads."
        )
    setting = f"{bench.records.others['machine']}. Device: {bench.device}. Threads: {bench.threads}."
    page = "\n\n".join([f"# {name.capitalize()}", f"{mode.__doc__}\n{setting}", *paragraphs]) + "\n"
    (bench.output / f"{name}.md").write_text(page, encoding="utf-8")
    print(f"\n{page}\nSaved in {bench.output}")


if __name__ == "__main__":
    try:
        main()
    except (torchhgp.Error, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. The finished runs are saved.")
