"""The table of what each of torch's operators does to signals. Whatever has no rule is refused.

To add an operator, put its name in the `@rule` of one that acts alike, or write a function that says what its
result depends on, with `signals.add`, `signals.bend` or `layers.project`. For a fused operator, an
`@equivalent` is shorter: it returns the same result from plain operators, and those are followed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchhgp.models.tracing.signals import Signals


@dataclass
class Operation:
    """One call of an operator that has run. `name` is that of its form that does not work in place."""

    name: str
    function: Any
    arguments: dict[str, Any]
    results: list[Tensor]

    @property
    def result(self) -> Tensor:
        return self.results[0]

    @property
    def operands(self) -> list[Any]:
        return [value for name, value in self.arguments.items() if name != "out"]

    def __getitem__(self, name: str) -> Any:
        return self.arguments[name]


Rule = Callable[[Signals, Operation], None]
Equivalent = Callable[[Signals, Operation], Any]
RULES: dict[str, Rule] = {}
EQUIVALENTS: dict[str, Equivalent] = {}

UNKNOWN = "its synapses cannot be worked out exactly. Replace it, or read the part of the model without it."
INDEXING = "which elements it picks depends on the data, so the synapses are not fixed. Use constant indices."
GATED = "its gates and its state are no layers of neurons. Read the part of the model without it."


def rule(names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names.split(), function))
        return function

    return register


def equivalent(names: str) -> Callable[[Equivalent], Equivalent]:
    def register(function: Equivalent) -> Equivalent:
        EQUIVALENTS.update(dict.fromkeys(names.split(), function))
        return function

    return register


def refuse(signals: Signals, operation: Operation, reason: str, is_readout: bool = False) -> None:
    for result in operation.results or [None]:  # type: ignore[list-item]
        signals.refuse(operation.operands, result, reason, is_readout)
