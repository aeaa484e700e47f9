"""The warnings of `from_module`, where the graph may differ from the network that the user means."""

from collections.abc import Container, Hashable, Iterator

from torch import nn

from torchhgp.models.tracing.build.builder import CircuitBuilder
from torchhgp.models.tracing.build.doubling import doubled_layers, summed_levels
from torchhgp.models.tracing.build.matching import CallMatcher
from torchhgp.models.tracing.build.measuring import SpikeStatistics
from torchhgp.models.tracing.record.frameworks import RECURRENT_CONTAINERS, class_names
from torchhgp.models.tracing.record.inspection import is_inside
from torchhgp.models.tracing.record.tape import Fire, Tape, WeightsId

WEIGHT_LAYERS = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)
MAX_LISTED = 3  # names in one message


def circuit_warnings(modules: dict[str, nn.Module], tape: Tape, builder: CircuitBuilder) -> Iterator[str]:
    """The messages about the circuit that `builder` made from the first `tape`."""
    # A delay in front of weights or behind them shows in both ways, and one message is enough.
    yield from list(_missing_weights(modules, tape, builder)) or _long_delays(tape, builder)
    yield from _surplus_populations(builder)
    if builder.product_locations:
        yield (
            f"The model multiplies signals, first by {builder.product_locations[0]}. Each factor counts as a "
            "source of the neurons that follow. Check that your chip can compute such products: not every "
            "chip can."
        )


def merged_warning(modules: dict[str, nn.Module], paths: list[str]) -> str:
    """The message for modules that were read as if their classes had been declared."""
    classes = ", ".join(dict.fromkeys(type(modules[path]).__name__ for path in paths))
    return (
        f"The thresholds and activations in {_listed(paths)} are joined one to one with no weights between, "
        f"so each module is read as one layer of neurons. If that is right, name {classes} in neuron_types. "
        "If not, give each layer a module of its own."
    )


def folded_maximum_warnings(builder: CircuitBuilder, pooling: str) -> list[str]:
    """A message if a maximum lies between two layers of weights that were folded into one."""
    locations = [each for each, is_pool in builder.folded_maxima.items() if pooling == "fold" or not is_pool]
    return [
        f"{location} takes a maximum between two layers of weights. They are folded into one set of "
        'synapses, which cannot compute it. Pass linear="neurons" to give its result neurons.'
        for location in locations[:1]
    ]


def _missing_weights(modules: dict[str, nn.Module], tape: Tape, builder: CircuitBuilder) -> Iterator[str]:
    wired = set(map(_identity, _wired_weights(builder)))
    without_synapses = [_title(each) for each in tape.applied_weights if _identity(each) not in wired]
    for title in dict.fromkeys(without_synapses):
        yield (
            f"The weights in {title!r} ran, but made no synapse. If they are zero or a gain of zero follows "
            'them, as before training, pass zeros="keep". If a delay follows them, give example_inputs more '
            "steps than it lasts. If nothing uses their output, no change is needed."
        )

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


def _long_delays(tape: Tape, builder: CircuitBuilder) -> Iterator[str]:
    """A message for the first place that looks like a delay which no signal has passed."""
    places = [
        f"Module {each.path!r} ({each.module_type})" for each, always in tape.returns_zeros.items() if always
    ]
    if builder.steps and builder.steps > 1:
        places += [f"A part of the result of {each}" for each in builder.padding_reads.blocked_locations()]
        places += [f"A term of {each.location}" for each, always in tape.adds_zeros.items() if always]
    if places:
        yield (
            f"{places[0]} gave only zeros in every step, so any synapses through it are missing. If it is a "
            "delay, give example_inputs more steps than it lasts."
        )


def _surplus_populations(builder: CircuitBuilder) -> Iterator[str]:
    """The messages for populations that may be copies of one layer."""
    circuit, guessed = builder.circuit, builder.populations.guessed
    for group in list(doubled_layers(circuit, guessed))[:1]:
        yield (
            f"{_listed([each.name for each in group])} are joined one to one with no weights between, and "
            "are read as separate populations. If they are one layer of neurons, put that in a module and "
            "name its class in neuron_types."
        )
    for population in list(summed_levels(circuit, guessed))[:1]:
        yield (
            f"{population.name!r} compares each voltage several times, and each comparison is read as a "
            "neuron. If they are the levels of one neuron, add them up one by one, as in "
            "sum(v > level for level in levels), and name the class in neuron_types."
        )
    for unrolled in builder.unrolled_layers()[:1]:
        yield (
            f"{_listed([each.name for each in unrolled.populations])} share their weights, and are read as "
            "separate layers. If they are the steps of one layer, pass sequence_axis. For a static input, "
            "put the layer in a module that keeps its state, and name its class in neuron_types."
        )
    for histories in builder.matcher.histories.values():
        if len(histories) > 1 and any(each.holds_state for each in histories):
            yield (
                f"{histories[0].population.name!r} keeps one state, but is fed in {len(histories)} different "
                "ways, and is read as that many populations. Give each layer its own neuron module."
            )


def silence_warnings(
    builder: CircuitBuilder, statistics: SpikeStatistics, given: Container[str]
) -> Iterator[str]:
    """A message if all populations whose measured rates matter stayed silent.

    `given` names the populations whose rates the user gave, and which so do not count.
    """
    circuit = builder.circuit
    without_threshold = builder.populations.readouts | builder.populations.linear
    neurons = [each for each in circuit.populations if not each.is_input and each not in without_threshold]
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


def _listed(names: list[str]) -> str:
    """The first few names, in quotes."""
    shown = ", ".join(map(repr, names[:MAX_LISTED]))
    return shown if len(names) <= MAX_LISTED else f"{shown} and {len(names) - MAX_LISTED} more"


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
