"""A test of the outcome: one layer of neurons must not be read as several.

That happens to a neuron with several comparisons, or with an activation before its threshold. Only *guessed*
populations are tested, which are those of no framework's neuron class and of no declared class.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np
from torch import nn

from torchhgp.models.circuit import Circuit, Neurons, Projected, Sums
from torchhgp.models.tracing.record.frameworks import FRAMEWORKS
from torchhgp.models.tracing.record.inspection import is_inside
from torchhgp.models.tracing.record.tape import THRESHOLDS, Location, Tape


def doubled_layers(circuit: Circuit, guessed: Collection[Neurons]) -> Iterator[list[Neurons]]:
    """The groups of guessed populations that are probably one layer.

    Guess: populations are one layer if they are joined one to one, and take in the same currents or none.
    The gates of a recurrent cell are joined one to one as well, but each has currents of its own.
    """
    if len(guessed) < 2:
        return
    for group in [*_in_series(circuit, guessed), *_in_parallel(circuit, guessed)]:
        currents = sorted((_currents(circuit, each, group) for each in group), key=len)
        if all(np.isin(fewer, more).all() for fewer, more in itertools.pairwise(currents)):
            yield sorted(group, key=lambda each: each.start)


def doubled_modules(
    circuit: Circuit, guessed: Mapping[Neurons, Location], modules: dict[str, nn.Module], tape: Tape
) -> list[str]:
    """The paths of the user's own modules that hold a doubled layer, and no weights."""
    paths: dict[str, None] = {}  # a set that keeps its order
    for group in doubled_layers(circuit, guessed):
        path = _common_module([guessed[each].path for each in group])
        is_own = path in modules and not type(modules[path]).__module__.startswith(FRAMEWORKS)
        has_weights = any(is_inside(each.path, path) for each in tape.applied_weights)
        if path and is_own and not has_weights:
            paths[path] = None
    return list(paths)


def summed_levels(circuit: Circuit, guessed: Mapping[Neurons, Location]) -> Iterator[Neurons]:
    """The populations in which thresholds on one current are added up, as in `(v > levels).sum(-1)`."""
    thresholds = {each for each, location in guessed.items() if location.operator in THRESHOLDS}
    for terms in _first_sums(circuit):
        for source, found in circuit.locate(terms):
            if isinstance(source, Neurons) and source in thresholds and found.sum() > 1:
                first_drive = next(iter(source.drives.values()))
                currents = first_drive[terms[found] - source.start]
                if currents[0] and (currents == currents[0]).all():
                    yield source


def _first_sums(circuit: Circuit) -> Iterator[np.ndarray]:
    """The distinct terms of the first unit of each stage that only adds, which stands for all its units."""
    for stage in circuit.stages:
        is_pooling = isinstance(stage, Projected) and stage.weights is None and stage.projection.outputs == 1
        if isinstance(stage, Sums) or (isinstance(stage, Projected) and is_pooling):
            yield np.unique(stage.inputs[0])


def _common_module(paths: list[str]) -> str:
    """The path of the innermost module that holds all of `paths`."""
    common = paths[0]
    while common and not all(is_inside(each, common) for each in paths):
        common = common.rpartition(".")[0]
    return common


def _in_series(circuit: Circuit, guessed: Collection[Neurons]) -> Iterator[list[Neurons]]:
    """Each population with those that feed it one to one, and that feed no weights."""
    weighted = circuit.weighted(drive for each in circuit.populations for drive in each.drives.values())
    feeding_weights = circuit.upstream(stage.inputs for stage in weighted)
    unweighted = [each for each in guessed if each not in feeding_weights]
    for target in guessed:
        others = [each for each in unweighted if each is not target and each.size == target.size]
        sources = [each for each in others if _feeds_one_to_one(circuit, each, target)]
        if sources:
            yield [*sources, target]


def _in_parallel(circuit: Circuit, guessed: Collection[Neurons]) -> Iterator[list[Neurons]]:
    """The pairs of populations whose outputs are combined one to one, and that share a drive."""
    by_first_unit = {each.start: each for each in guessed}
    pairs: dict[tuple[Neurons, Neurons], None] = {}  # a set that keeps its order
    for terms in _first_sums(circuit):
        added = [by_first_unit[unit] for unit in terms.tolist() if unit in by_first_unit]
        pairs.update(dict.fromkeys(itertools.combinations(added, 2)))
    for first, second in pairs:
        if first.size == second.size and first.drives.keys() & second.drives.keys():
            yield [first, second]


def _feeds_one_to_one(circuit: Circuit, source: Neurons, target: Neurons) -> bool:
    terms = _terms(circuit, target)
    is_from_source = (terms >= source.start) & (terms < source.stop)
    is_partner = terms == source.ids.reshape(-1, 1)
    return bool(is_partner.any(axis=1).all()) and np.array_equal(is_from_source, is_partner)


def _currents(circuit: Circuit, population: Neurons, group: list[Neurons]) -> np.ndarray:
    """The distinct units that drive `population` from outside its `group`."""
    units = np.unique(_terms(circuit, population))
    for each in group:
        units = units[(units < each.start) | (units >= each.stop)]
    return units[units > 0]


def _terms(circuit: Circuit, population: Neurons) -> np.ndarray:
    """A row for each neuron, with the units that drive it in any step."""
    return circuit.terms(np.stack(list(population.drives.values()), axis=1))
