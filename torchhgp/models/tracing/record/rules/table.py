"""The table of rules by operator name, and the reasons for refusal that several rules share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchhgp.models.tracing.record.signals import Signals

UNKNOWN_SYNAPSES = (
    "its synapses cannot be worked out exactly. Replace it, or read the part of the model without it."
)
VARYING_INDICES = (
    "which elements it picks depends on the data, so the synapses are not fixed. Use constant indices."
)
GATED_LAYER = (
    "its gates and its state are no layers of neurons. Write the cell out with nn.Linear or convolutions, "
    "sigmoid and tanh, and each gate becomes a population. Or use recurrent neurons with no gates, such as "
    "snnTorch's RLeaky, or read the part of the model without it."
)


@dataclass
class OperatorCall:
    """One call of a torch operator, which has already run. `call[name]` is an argument."""

    name: str  # of the form that does not work in place
    function: Any
    arguments: dict[str, Any]  # by the names of the operator's schema, with defaults filled in
    results: list[Tensor]

    @property
    def result(self) -> Tensor:
        return self.results[0]

    @property
    def operands(self) -> list[Any]:
        return [value for name, value in self.arguments.items() if name != "out"]

    def __getitem__(self, name: str) -> Any:
        return self.arguments[name]


Rule = Callable[[Signals, OperatorCall], Any]
RULES: dict[str, Rule] = {}
EQUIVALENTS: dict[str, Rule] = {}


def rule(names: str) -> Callable[[Rule], Rule]:
    """Register a function that records the operators in `names`, which spaces separate."""
    return _registering(RULES, names)


def equivalent(names: str) -> Callable[[Rule], Rule]:
    """Register a function that returns results with the same synapses, computed by plain operators."""
    return _registering(EQUIVALENTS, names)


def refuse(signals: Signals, call: OperatorCall, reason: str, is_readout: bool = False) -> None:
    """Refuse the model if a result of `call` is used, or if it has none."""
    if not call.results:
        signals.record_unsupported(reason, call.operands, None, is_readout)
    for result in call.results:
        signals.record_unsupported(reason, call.operands, result, is_readout)


def _registering(table: dict[str, Rule], names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        table.update(dict.fromkeys(names.split(), function))
        return function

    return register
