#!/usr/bin/env python3
"""Run the benchmark's suite on the CPU and on a GPU, and print a report to paste into a bug report.

It ends with status 1 unless every kernel variant and every assignment equals the CPU's.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from benchmarks import methods, networks
from benchmarks.tables import figures, table

import torchhgp
from torchhgp.cli import doctor
from torchhgp.kernels import choose

Row = dict[str, str]  # of the report, by column
Search = Callable[..., torchhgp.Partition]  # takes `device` and `kernels`
Run = Callable[[Search], tuple[torch.Tensor, Row]]  # runs a search, and gives its assignment and its row

TEXT_COLUMNS = ["network", "preset", "device", "result"]
PEAK_COLUMN = "peak MiB"


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--device", default="cuda", help="default: %(default)s")
    add("--mock", action="store_true", help="use a mock GPU, which gives counts in place of times")
    add(
        "--networks",
        nargs="+",
        metavar="NAME",
        help="as for benchmark.py; default: suite, or lenet with --mock",
    )
    add("--presets", nargs="+", choices=methods.PRESETS, default=["default"], help="default: default")
    add("--skip-variants", action="store_true", help="do not first launch every kernel variant")
    add("--cache", type=Path, default=networks.CACHE, help="for what is built; default: %(default)s")
    return parser.parse_args()


def timed(search: Search, device: str) -> tuple[torch.Tensor, Row]:
    """Search twice, and report the second run, since the first may compile or load kernels."""
    search(device=device)
    if device != "cpu":
        torch.cuda.reset_peak_memory_stats(device)
    start = time.perf_counter()
    result = search(device=device)
    seconds = {"total": time.perf_counter() - start, **result.seconds}
    row = {"device": device, **{f"{phase}, s": f"{each:.3f}" for phase, each in seconds.items()}}
    if device != "cpu":
        row[PEAK_COLUMN] = figures(torch.cuda.max_memory_allocated(device) / 2**20)
    return result.assignment, row


def on_mock(folder: Path) -> Run:
    """Install the mock GPU, which is built in `folder`. Its rows hold counts and no times."""
    import mock_gpu
    from mock_gpu.counts import counting

    driver = mock_gpu.install(folder)

    def counted(search: Search) -> tuple[torch.Tensor, Row]:
        with counting(driver) as counts:
            result = search(device="cpu", kernels="triton")
        row = {
            "device": "mock",
            "launches": f"{counts.launches:,}",
            "operations": f"{counts.operations:,}",
            "waits": f"{counts.waits:,}",
            "critical path": f"{counts.critical_path:,}",
            PEAK_COLUMN: figures(counts.peak_bytes / 2**20),
        }
        return result.assignment, row

    return counted


def compared(search: Search, on_gpu: Run) -> list[Row]:
    """The CPU's row and the GPU's, whose result says whether their assignments are the same."""
    expected, on_cpu = timed(search, "cpu")
    try:
        found, row = on_gpu(search)
    except Exception as error:  # whatever goes wrong on the device belongs in the report
        return [on_cpu, {"result": f"FAILED: {error}"}]
    differing = int((found != expected).sum())
    return [on_cpu, {**row, "result": f"FAILED: {differing:,} nodes differ" if differing else "same"}]


def report(rows: list[Row]) -> str:
    columns = list(dict.fromkeys([*TEXT_COLUMNS, *(name for row in rows for name in row)]))
    cells = [[row.get(name, "") for name in columns] for row in rows]
    return table(columns, cells, len(TEXT_COLUMNS))


def main() -> int:
    options = parse()
    default_network = "lenet" if options.mock else "suite"
    chosen = networks.find(options.networks or [default_network], options.cache)
    doctor.describe()
    if options.mock:
        device = torch.device("cpu")
        on_gpu = on_mock(options.cache / "mock-gpu")
    else:
        device = choose(options.device, None)[0]
        on_gpu = partial(timed, device=options.device)
    variants_agree = options.skip_variants or doctor.variants_agree(device)
    rows = []
    for network in chosen:
        graph = torchhgp.load(networks.built(network).path)
        limits = torchhgp.Constraints(*network.limits)
        for preset in options.presets:
            print(f"Partitioning {network.name} with {preset}", file=sys.stderr)
            search = partial(torchhgp.partition, graph, limits, preset=preset, progress=False)
            rows += [{"network": network.name, "preset": preset, **row} for row in compared(search, on_gpu)]
    print(f"\n{report(rows)}")
    assignments_agree = all(row["result"] == "same" for row in rows if "result" in row)
    return 0 if variants_agree and assignments_agree else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (torchhgp.Error, OSError) as error:
        sys.exit(f"error: {error}")
