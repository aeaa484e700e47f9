"""The warnings of `from_module`, where the graph may differ from the network that the user means."""

from collections.abc import Container, Hashable, Iterator

from torch import nn

from torchhgp.models.tracing.build.builder import CircuitBuilder
from torchhgp.models.tracing.build.matching import CallMatcher
from torchhgp.models.tracing.build.measuring import SpikeStatistics
from torchhgp.models.tracing.record.frameworks import RECURRENT_CONTAINERS, class_names
from torchhgp.models.tracing.record.inspection import is_inside, modules_of
from torchhgp.models.tracing.record.tape import Fire, Tape, WeightsId

WEIGHT_LAYERS = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)


def circuit_warnings(model: nn.Module, tape: Tape, builder: CircuitBuilder) -> Iterator[str]:
    """The messages about the circuit that `builder` made from the first `tape`."""
    wired = set(map(_identity, _wired_weights(builder)))
    without_synapses = [_title(each) for each in tape.applied_weights if _identity(each) not in wired]
    for title in dict.fromkeys(without_synapses):
        yield (
            f"The weights in {title!r} ran, but made no synapse. If they are zero or a gain of zero follows "
            'them, as before training, pass zeros="keep". If a delay follows them, give example_inputs more '
            "steps than it lasts. If nothing uses their output, no change is needed."
        )

    modules = modules_of(model)
    unreached = [_title(each) for each in tape.idle_weights if _identity(each) not in wired]
    unreached += _containers_run_once(modules, builder.matcher)
    unreached += _skipped_layers(modules, tape, builder.matcher)
    for title in dict.fromkeys(unreached):
        if title not in without_synapses:
            yield (
                f"No signal reached the weights in {title or 'the model'!r}, so their synapses are missing. "
                "If they are recurrent or delayed, give example_inputs at least two steps, and more than the "
                "longest delay."
            )

    for histories in builder.matcher.histories.values():
        if len(histories) > 1 and any(each.holds_state for each in histories):
            yield (
                f"{histories[0].population.name!r} keeps one state, but is fed in {len(histories)} different "
                "ways, and is read as that many populations. Give each layer its own neuron module."
            )

    if builder.product_locations:
        yield (
            f"The model multiplies signals, first by {builder.product_locations[0]}. Each factor counts as a "
            "source of the neurons that follow. Check that your chip can compute such products: not every "
            "chip can."
        )


def silence_warnings(
    builder: CircuitBuilder, statistics: SpikeStatistics, given: Container[str]
) -> Iterator[str]:
    """A message if all populations whose measured rates matter stayed silent.

    `given` names the populations whose rates the user gave, and which so do not count.
    """
    circuit = builder.circuit
    neurons = [
        each for each in circuit.populations if not (each.is_input or each in builder.populations.readouts)
    ]
    sources = circuit.upstream(drive for each in circuit.populations for drive in each.drives.values())
    senders = [each for each in neurons if each in sources] or neurons
    measured = [each for each in senders if each.name not in given]
    if measured and not any(map(statistics.has_spiked, measured)):
        yield (
            "The network stayed silent on example_inputs, so its measured rates mean nothing. Use real "
            "data, more steps or a trained model, or pass rates=1."
        )


def _wired_weights(builder: CircuitBuilder) -> set[WeightsId]:
    """The weights that made synapses, or that are meant to make none."""
    circuit = builder.circuit
    stages = circuit.weighted(drive for each in circuit.populations for drive in each.drives.values())
    found = {each.weights for each in stages if each.projection.mask.any()}
    return {each for each in found if isinstance(each, WeightsId)} | builder.time_filters


def _identity(weights: WeightsId) -> Hashable:
    """Equal for all weights that come from the same parameters, wherever they are applied."""
    return weights.parameters or weights


def _title(weights: WeightsId) -> str:
    return weights.path or min(weights.parameters, default="the model")


def _containers_run_once(modules: dict[str, nn.Module], matcher: CallMatcher) -> Iterator[str]:
    """The paths of the recurrent containers that met only their starting state."""
    for path, module in modules.items():
        if class_names(module) & RECURRENT_CONTAINERS:
            sites = [site for site in matcher.histories if str(site).startswith(path)]
            if all(len(each.paths) == 1 for site in sites for each in matcher.histories[site]):
                yield path


def _skipped_layers(modules: dict[str, nn.Module], tape: Tape, matcher: CallMatcher) -> Iterator[str]:
    """The paths of the layers that a spiking model left out of its only step.

    Guess: a layer that never ran, in a module that did, is recurrent, as behind `if self.spikes is not None`.
    """
    calls = [op.call for op in tape.operations if isinstance(op, Fire) and not op.call.is_activation]
    is_looped = any(len(each.paths) > 1 for histories in matcher.histories.values() for each in histories)
    if not calls or is_looped or any(call.time_axis is not None for call in calls):
        return
    # A layer's parameters may be used without a call of the layer.
    used = {
        _parent(name) for weights in tape.applied_weights | tape.idle_weights for name in weights.parameters
    }
    for path, module in modules.items():
        if not isinstance(module, WEIGHT_LAYERS) or path in tape.called_modules:
            continue
        owner = _parent(path)
        if isinstance(modules.get(owner), nn.ModuleList | nn.ModuleDict):
            owner = _parent(owner)
        if owner in tape.called_modules and not any(is_inside(each, path) for each in used):
            yield path


def _parent(path: str) -> str:
    return path.rpartition(".")[0]
