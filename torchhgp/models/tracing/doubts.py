"""The ways in which a circuit may differ from the network that the user means. Each becomes a warning."""

from collections.abc import Iterator

from torch import nn

from torchhgp.models.circuit import Projected
from torchhgp.models.tracing.frameworks import RECURRENT_CONTAINERS, class_names
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.tape import Fire, Project
from torchhgp.models.tracing.wiring import DECLARE, Wiring

LAYERS = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)


def doubts(model: nn.Module, signals: Signals, wiring: Wiring) -> Iterator[str]:
    for path in dict.fromkeys([*_idle(model, signals, wiring), *_skipped(model, signals, wiring)]):
        yield (
            f"No signal reached the weights in {path or 'the model'!r}, so their synapses are missing. "
            "If they are recurrent or delayed, give example_inputs at least two steps."
        )
    for each in wiring.matcher.sites.values():
        if len(each) > 1 and any(history.hidden for history in each):
            yield (
                f"{each[0].population.name!r} keeps one state, but is fed in {len(each)} different ways, "
                "and is read as that many populations. Give each layer its own neuron module."
            )
    for place in wiring.thresholds.values():
        yield f"{place} looks like a neuron's threshold, but is read as part of a synapse. {DECLARE}"


def _idle(model: nn.Module, signals: Signals, wiring: Wiring) -> Iterator[str]:
    """The modules whose weights met only a starting state."""
    used = {stage.weights for stage in wiring.circuit.stages if isinstance(stage, Projected)}
    yield from (place.path for weights, place in signals.idle_weights.items() if weights not in used)
    sites = wiring.matcher.sites
    for path, module in model.named_modules():
        if class_names(module) & RECURRENT_CONTAINERS:
            inside = [each for site in sites if str(site).startswith(path) for each in sites[site]]
            if all(len(each.routes) == 1 for each in inside):
                yield path


def _skipped(model: nn.Module, signals: Signals, wiring: Wiring) -> Iterator[str]:
    """The layers that a spiking model left out of its only step, as `if self.spikes is not None` does."""
    steps = signals.tape.steps
    calls = [step.call for step in steps if isinstance(step, Fire) and not step.call.is_activation]
    is_looped = any(len(each.routes) > 1 for site in wiring.matcher.sites.values() for each in site)
    if is_looped or not calls or any(call.time_axis is not None for call in calls):
        return
    used = {step.weights.parameter for step in steps if isinstance(step, Project) and step.weights}
    for path, module in model.named_modules():
        owner = path.rpartition(".")[0]
        if isinstance(model.get_submodule(owner), nn.ModuleList | nn.ModuleDict):
            owner = owner.rpartition(".")[0]
        is_skipped = path not in signals.called and owner in signals.called
        if is_skipped and isinstance(module, LAYERS) and f"{path}.weight" not in used:
            yield path
