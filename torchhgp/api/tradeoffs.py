"""What each further core buys: mappings from the fewest cores to the fastest."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchhgp.api.loading import as_graph
from torchhgp.api.partitioner import HypergraphPartitioner, partition
from torchhgp.errors import InfeasibleError, InputError
from torchhgp.hardware.constraints import ConstraintsLike, resolve
from torchhgp.results.partition import Partition
from torchhgp.scoring import fewest_parts
from torchhgp.search.timing import require_costs

MOST_POINTS = 8
LEAST_GROWTH = 1.25  # of the cores from one point to the next


def tradeoff(
    source: Any,
    constraints: ConstraintsLike = "loihi1",
    *,
    example_inputs: Any = None,
    preset: str = "default",
    seed: int = 0,
    device: str | torch.device | None = None,
    kernels: str | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> list[Partition]:
    """Mappings from the fewest cores found to the fastest. Each has more cores than the last, and is faster.

    Each is what `partition` gives for `objective="time"` under some `max_parts`, up to that of `constraints`.
    So this takes as long as up to eight such searches. Other keywords are those of `partition`.
    """
    constraints = resolve(constraints)
    require_costs(constraints)
    for name in ("objective", "num_parts", "imbalance"):
        if name in keywords:
            raise InputError(f"tradeoff chooses the number of parts, for the least time. Leave out {name}.")
    searching = inspect.signature(HypergraphPartitioner.partition).parameters
    options = {name: keywords.pop(name) for name in list(keywords) if name in searching}
    options |= {"preset": preset, "seed": seed, "device": device, "kernels": kernels, "progress": progress}
    graph = as_graph(source, example_inputs, progress, keywords)

    def within(most: int | None, objective: str = "time") -> Partition | None:
        try:
            return partition(graph, replace(constraints, max_parts=most), objective=objective, **options)
        except InfeasibleError:
            return None

    fastest = partition(graph, constraints, objective="time", **options)
    if fastest.num_parts <= 1:
        return [fastest]
    # The fewest cores, by bisection, since a search for fewer parts than it can reach takes long to fail.
    compact = min(
        fastest, within(constraints.max_parts, "connectivity") or fastest, key=lambda each: each.num_parts
    )
    failed = max(fewest_parts(fastest.graph.bundles, constraints), _least_asked(options)) - 1
    while compact.num_parts - failed > 1:
        middle = (failed + compact.num_parts) // 2
        found = within(middle, "connectivity")
        failed, compact = (failed, found) if found else (middle, compact)
    results = [within(count) for count in _counts(compact.num_parts, fastest.num_parts)]
    if results and results[0] is None:
        results[0] = compact
    return _undominated([fastest, *filter(None, results)])


def _least_asked(options: dict[str, Any]) -> int:
    """The parts that fixed ids ask for. A lower `max_parts` is an error of input, and no failed search."""
    return 0 if options.get("fixed") is None else int(torch.as_tensor(options["fixed"]).max()) + 1


def _counts(fewest: int, most: int) -> list[int]:
    """From `fewest` on, in equal ratios, and below `most`."""
    steps = min(MOST_POINTS - 1, int(np.ceil(np.log(most / fewest) / np.log(LEAST_GROWTH))))
    return sorted({round(each) for each in np.geomspace(fewest, most, steps + 1).tolist()} - {most})


def _undominated(results: list[Partition]) -> list[Partition]:
    kept: list[Partition] = []
    for result in sorted(results, key=lambda each: (each.num_parts, _time(each))):
        if not kept or _time(result) < _time(kept[-1]):
            kept.append(result)
    return kept


def _time(result: Partition) -> float:
    return result.step_time or 0.0
