"""The ways in which a circuit may differ from the network that the user means. Each becomes a warning."""

from collections.abc import Hashable, Iterator

from torch import nn

from torchhgp.models.tracing.frameworks import RECURRENT_CONTAINERS, class_names
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.tape import Fire, Weights
from torchhgp.models.tracing.wiring import Wiring

LAYERS = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)


def doubts(modules: dict[str, nn.Module], signals: Signals, wiring: Wiring) -> Iterator[str]:
    used = set(map(_identity, wiring.weights_in_use()))
    lost = dict.fromkeys(_title(each) for each in signals.weights_run if _identity(each) not in used)
    for title in lost:
        yield (
            f"The weights in {title!r} ran, but made no synapse. If they are zero or a gain of zero follows "
            'them, as before training, pass zeros="keep". If a delay follows them, give example_inputs more '
            "steps than it lasts. If nothing uses their output, no change is needed."
        )
    idle = [_title(each) for each in signals.idle_weights if _identity(each) not in used]
    for title in dict.fromkeys([*idle, *_unlooped(modules, wiring), *_skipped(modules, signals, wiring)]):
        if title not in lost:
            yield (
                f"No signal reached the weights in {title or 'the model'!r}, so their synapses are missing. "
                "If they are recurrent or delayed, give example_inputs at least two steps, and more than the "
                "longest delay."
            )
    for each in wiring.matcher.sites.values():
        if len(each) > 1 and any(history.hidden for history in each):
            yield (
                f"{each[0].population.name!r} keeps one state, but is fed in {len(each)} different ways, "
                "and is read as that many populations. Give each layer its own neuron module."
            )
    if wiring.products:
        yield (
            f"The model multiplies signals, first by {wiring.products[0]}. Each factor counts as a source of "
            "the neurons that follow. Check that your chip can compute such products: not every chip can."
        )


def _identity(weights: Weights) -> Hashable:
    return weights.origins or weights


def _title(weights: Weights) -> str:
    return weights.path or min(weights.origins, default="the model")


def _unlooped(modules: dict[str, nn.Module], wiring: Wiring) -> Iterator[str]:
    """The recurrent containers that met only their starting state."""
    sites = wiring.matcher.sites
    for path, module in modules.items():
        if class_names(module) & RECURRENT_CONTAINERS:
            inside = [each for site in sites if str(site).startswith(path) for each in sites[site]]
            if all(len(each.routes) == 1 for each in inside):
                yield path


def _skipped(modules: dict[str, nn.Module], signals: Signals, wiring: Wiring) -> Iterator[str]:
    """The layers that a spiking model left out of its only step, as `if self.spikes is not None` does."""
    calls = [
        step.call for step in signals.tape.steps if isinstance(step, Fire) and not step.call.is_activation
    ]
    is_looped = any(len(each.routes) > 1 for site in wiring.matcher.sites.values() for each in site)
    if is_looped or not calls or any(call.time_axis is not None for call in calls):
        return
    used = {
        name.rpartition(".")[0]
        for weights in signals.weights_run | signals.idle_weights
        for name in weights.origins
    }
    for path, module in modules.items():
        owner = path.rpartition(".")[0]
        if isinstance(modules.get(owner), nn.ModuleList | nn.ModuleDict):
            owner = owner.rpartition(".")[0]
        is_skipped = path not in signals.called and owner in signals.called
        if (
            is_skipped
            and isinstance(module, LAYERS)
            and not any(f"{each}.".startswith(f"{path}.") for each in used)
        ):
            yield path
