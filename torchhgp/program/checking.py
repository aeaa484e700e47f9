"""Run the cores on the recorded example, and compare each layer with the model's own.

Each sample runs twice. The *free* run is the program as it is, and gives the agreement. In the *forced* run
each layer sends the model's spikes in place of its own, so a difference shows only in the layer that causes
it. Sums in another order can tip a voltage that lies at its threshold. Any other difference is refused.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchhgp.models.values.circuit import refusal
from torchhgp.models.values.kept import Recording
from torchhgp.models.values.simulation import RunningLayer, activity_at_rest
from torchhgp.program.cores import CoreMaker
from torchhgp.program.running import CoreRunner

# Rounding alone tips about one spike in a million. Far more means that many voltages equal the threshold.
MOST_TIPPED_SHARE = 0.02
ALWAYS_EXCUSED = 16  # tipped spikes, since a single one shifts the later spikes of its neuron
MOST_CHECKED_SYNAPSES = 1 << 25  # which take seconds. Of a larger network, a sample of the neurons is run
FEWEST_CHECKED_NEURONS = 64  # of a layer
NO_TOTAL = (
    "the model's result is neither the sum of this layer's steps, nor their mean, nor the last of them. "
    "Return the values of each step, or end the model with neurons."
)
REMEDY = (
    "If its class does something of its own, state its parameters in a method torchhgp_neuron. If something "
    "in front of it is random, rounds, or changes from step to step, take that out of the model."
)


@dataclass
class _LayerCheck:
    """The comparison so far of one layer. Arrays are [neurons, samples], in the order of its nodes."""

    was_at_threshold: np.ndarray
    num_spikes: int = 0
    num_different: int = 0
    num_unexplained: int = 0


class CheckedRun(NamedTuple):
    agreement: dict[str, float]  # by population, the share of the model's spikes that the program gives too
    share: float  # of the neurons of a large layer that were run


def check_program(
    runner: CoreRunner, recording: Recording, num_synapses: int, progress: bool | None
) -> CheckedRun:
    """Raises at the first layer whose outputs differ from the model's by more than rounding."""
    circuit, timing = runner.maker.circuit, runner.maker.timing
    right = {name: each.unpacked() for name, each in recording.outputs.items()}
    # The nodes that do not run send the model's own outputs.
    given = {name: np.tile(each, 2).swapaxes(1, 2) for name, each in right.items()}
    activity = activity_at_rest(
        given, {name: circuit.nodes[name] for name in given}, len(timing.layer_of_node)
    )
    share = min(1.0, MOST_CHECKED_SYNAPSES / max(num_synapses, 1))
    is_run = _nodes_to_run(runner.maker, right.keys(), share)
    steps, _, batch = activity.shape
    free, forced = slice(batch // 2), slice(batch // 2, None)
    checks: dict[str, _LayerCheck] = {}

    def compare_and_force(layer: RunningLayer, step: int, outputs: np.ndarray) -> None:
        name = timing.names[layer.number]
        if layer.number >= len(circuit.nodes) or name not in right:
            return
        wanted = right[name][step, layer.nodes - circuit.nodes[name].start]
        check = checks.setdefault(name, _LayerCheck(np.zeros(wanted.shape, np.bool_)))
        distances = layer.state.distances()[:, forced]
        check.was_at_threshold |= distances <= recording.precision * _scale(layer.state.compared)
        differs = ~_are_close(outputs[:, forced], wanted, recording.precision)
        check.num_spikes += int(np.count_nonzero(wanted))
        check.num_different += int(differs.sum())
        check.num_unexplained += int((differs & ~check.was_at_threshold).sum())
        outputs[:, forced] = wanted
        if step == steps - 1:
            _require_agreement(name, check)

    runner.run(activity, "checking the program", progress, compare_and_force, None if share == 1 else is_run)

    agreement = {}
    for name in circuit.valued:
        start, stop, _ = circuit.nodes[name]
        outputs = activity[:, start:stop][:, is_run[start:stop]]
        if name in right:
            wanted = right[name][:, is_run[start:stop]]
            agrees = _are_close(outputs[..., free], wanted, recording.precision)[wanted != 0]
            agreement[name] = float(agrees.mean()) if agrees.size else 1.0
        elif name in recording.totals:
            if _share_of_total(outputs[..., forced], recording.totals[name], recording.precision) < 1:
                raise refusal(name, NO_TOTAL)
            agreement[name] = _share_of_total(outputs[..., free], recording.totals[name], recording.precision)
    return CheckedRun({name: agreement[name] for name in circuit.nodes if name in agreement}, share)


def _nodes_to_run(maker: CoreMaker, recorded: Iterable[str], share: float) -> np.ndarray:
    """A mask of a random `share` of each recorded population, with their relays, and of all other nodes."""
    circuit = maker.circuit
    is_run = np.ones(circuit.num_nodes, np.bool_)
    generator = np.random.default_rng(0)
    for name in recorded:
        start, stop, _ = circuit.nodes[name]
        count = 0 if name in circuit.input_names else max(FEWEST_CHECKED_NEURONS, share * (stop - start))
        is_run[start:stop] = generator.permutation(stop - start) < count
    return is_run[maker.timing.served]


def _require_agreement(name: str, check: _LayerCheck) -> None:
    found = (
        f"on the example {check.num_different:,} outputs differ, where it has {check.num_spikes:,} spikes."
    )
    if check.num_unexplained:
        raise refusal(name, f"{found} {REMEDY}")
    if check.num_different > max(ALWAYS_EXCUSED, MOST_TIPPED_SHARE * check.num_spikes):
        raise refusal(
            name,
            f"{found} Its voltages often equal its threshold, so rounding decides. Move the threshold a "
            "little, or use weights that floats hold exactly, such as 64ths.",
        )


def _share_of_total(outputs: np.ndarray, total: np.ndarray, precision: float) -> float:
    """The share of a model's result that the steps of a last layer give, by the way that fits best."""
    ways = outputs.sum(axis=0), outputs.mean(axis=0), outputs[-1]
    return max(float(_are_close(each, total, precision).mean()) for each in ways)


def _are_close(found: np.ndarray, wanted: np.ndarray, precision: float) -> np.ndarray:
    return np.abs(found - wanted) <= precision * _scale(wanted)


def _scale(values: np.ndarray) -> float:
    """The size that the rounding errors of a layer's values follow."""
    return float(np.abs(values).max())
