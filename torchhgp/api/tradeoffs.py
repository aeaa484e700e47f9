"""`tradeoff`: mappings of one network, from the one on the fewest cores to the fastest."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchhgp.api.loading import as_graph
from torchhgp.api.partitioner import HypergraphPartitioner, partition
from torchhgp.errors import InfeasibleError, InputError
from torchhgp.graph.storage import arrays
from torchhgp.hardware.constraints import ConstraintsLike
from torchhgp.hardware.overrides import overridden, separate_overrides
from torchhgp.results.partition import Partition
from torchhgp.scoring import fewest_parts
from torchhgp.search.timing.requirements import require_costs

MOST_RESULTS = 8  # Each result costs a search.
CORE_RATIO = 1.25  # Results are about this factor apart in cores, or further where there would be too many.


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
    """A list of mappings from the fewest cores found to the fastest. Each has more cores, and is faster.

    Each is what `partition` gives for `objective="time"` under some `max_parts`, up to that of `constraints`.
    So this takes as long as up to eight such searches, and needs a chip with costs. `source`,
    `example_inputs`, `preset`, `seed`, `device`, `kernels`, `progress`, other `keywords` and the errors are
    those of `partition`.
    """
    overrides, keywords = separate_overrides(keywords)
    constraints = overridden(constraints, overrides)
    require_costs(constraints)
    for name in ("objective", "num_parts", "imbalance"):
        if name in keywords:
            raise InputError(f"tradeoff chooses the number of parts, for the least time. Leave out {name}.")
    option_names = inspect.signature(HypergraphPartitioner.partition).parameters
    reading = {name: value for name, value in keywords.items() if name not in option_names}
    options = {name: value for name, value in keywords.items() if name in option_names}
    options |= {"preset": preset, "seed": seed, "device": device, "kernels": kernels, "progress": progress}
    graph = as_graph(source, example_inputs, progress, reading)

    def search(objective: str, max_parts: int | None) -> Partition | None:
        try:
            return partition(graph, replace(constraints, max_parts=max_parts), objective=objective, **options)
        except InfeasibleError:
            return None

    fastest = partition(graph, constraints, objective="time", **options)
    if fastest.num_parts <= 1:
        return [fastest]
    lower_bound = fewest_parts(fastest.graph.bundles, constraints)
    if options.get("fixed") is not None:
        # A `max_parts` that leaves out a fixed id would be an `InputError`, which `search` lets through.
        lower_bound = max(lower_bound, int(arrays.numbers(options["fixed"], "fixed").max()) + 1)
    smallest = _on_fewest_cores(search, fastest, lower_bound)

    results = [fastest]
    for count in _core_counts(smallest.num_parts, fastest.num_parts):
        found = search("time", count)
        if found is not None:
            results.append(found)
        elif count == smallest.num_parts:
            results.append(smallest)
    return _pareto_front(results)


def _on_fewest_cores(
    search: Callable[[str, int | None], Partition | None], known: Partition, lower_bound: int
) -> Partition:
    """The mapping with the fewest parts that searches for connectivity find, or `known` if none has fewer.

    It bisects `max_parts`, since a search for fewer parts than it can reach takes long to fail.
    """
    smallest = known
    found = search("connectivity", known.constraints.max_parts)
    if found is not None and found.num_parts < known.num_parts:
        smallest = found
    too_few = lower_bound - 1
    while smallest.num_parts - too_few > 1:
        middle = (too_few + smallest.num_parts) // 2
        found = search("connectivity", middle)
        if found is None:
            too_few = middle
        else:
            smallest = found
    return smallest


def _core_counts(fewest: int, most: int) -> list[int]:
    """Rising counts in equal ratios, which start at `fewest` and stay below `most`."""
    steps = min(math.ceil(math.log(most / fewest, CORE_RATIO)), MOST_RESULTS - 1)
    counts = {round(count) for count in np.geomspace(fewest, most, steps + 1).tolist()}
    return sorted(counts - {most})


def _pareto_front(results: list[Partition]) -> list[Partition]:
    """By rising number of cores, the results that are faster than all others on as many cores or fewer."""
    front: list[Partition] = []
    for result in sorted(results, key=lambda each: (each.num_parts, _step_time(each))):
        if not front or _step_time(result) < _step_time(front[-1]):
            front.append(result)
    return front


def _step_time(result: Partition) -> float:
    assert result.step_time is not None  # The chip has costs.
    return result.step_time
