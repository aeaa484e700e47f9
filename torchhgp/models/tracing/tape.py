"""A forward pass as steps over buffers, with the values left out."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import UnsupportedModelError
from torchhgp.models.projections import Projection

THRESHOLDS = {"gt", "ge", "lt", "le", "heaviside", "sign", "sgn", "bernoulli"}
ROUNDINGS = {"floor", "ceil", "round", "trunc", "floor_divide"}  # thresholds only where they reset a membrane


class View(NamedTuple):
    """Where a tensor lies in the buffer that stands for its storage. Tensors that alias share a buffer."""

    buffer: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: int


class Place(NamedTuple):
    path: str
    module_type: str
    operation: str

    def __str__(self) -> str:
        module = f"module {self.path!r}" if self.path else "the model's own forward"
        return f"{self.operation!r} in {module} ({self.module_type})"

    def refusal(self, reason: str) -> UnsupportedModelError:
        return UnsupportedModelError(f"Cannot follow {self}: {reason}")


class Weights(NamedTuple):
    """Tells one set of weights from another, and stays the same when they are computed anew each step."""

    path: str
    origins: frozenset[str]  # the parameters that they were computed from
    offset: int


class Use(IntEnum):
    """The most demanding thing that a value goes on to, before the next neuron."""

    NONE = 0
    OUTPUT = 1
    LAST = 2  # the result of a neuron class, which goes on to no weights and no neuron
    FACTOR = 3  # in a product of signals
    NEURON = 4
    WEIGHTS = 5


@dataclass(eq=False)
class Call:
    """One call of a neuron module or an activation function. All that it fires is one population."""

    site: Hashable
    name: str | None  # None for a function
    leading: int | None = None  # batch and time axes, where the framework fixes them
    time_axis: int | None = None
    carried: list[View] = field(default_factory=list)  # state that was passed as arguments
    is_activation: bool = False
    stateful: bool = False
    hidden: bool = False  # whether the module keeps the state itself
    is_threshold: bool = False  # whether an activation gives spikes
    resets: bool = False  # whether the membrane is outside, so that the drive holds the neurons' own past
    always_counts: bool = False  # whether an output of 3 means three spikes, even if it never varies
    is_start: bool = False  # whether it is known to be a first step
    sends_voltage: bool = False


@dataclass(eq=False)
class Step:
    place: Place
    operands: list[View]
    result: View | None
    use: Use = field(default=Use.NONE, kw_only=True)
    spikes: np.ndarray | None = field(default=None, kw_only=True)
    pooled: np.ndarray | None = field(default=None, kw_only=True)  # the spikes of a pooling layer's neurons
    within: Call | None = field(default=None, kw_only=True)  # of a user's neuron class
    site: tuple[Place, tuple[Any, ...]] | None = field(default=None, kw_only=True)  # of a threshold function
    # The neurons that the result belongs to, should it go on to others. With no `spikes`, it is a voltage.
    sends_for: Call | None = field(default=None, kw_only=True)


@dataclass(eq=False)
class Add(Step):
    """Each element depends on the same element of each operand, broadcast, where its mask allows."""

    masks: list[np.ndarray | None]
    nonlinear: bool = False
    zeros: list[np.ndarray] | None = (
        None  # None unless it is a product; for two plain factors, where each is 0
    )


@dataclass(eq=False)
class Contract(Step):
    """The matrix product of two signals."""

    zeros: list[np.ndarray]  # where each is 0


@dataclass(eq=False)
class Move(Step):
    """Elements are copied to other places. `function` does the same to any arrays."""

    function: Callable[..., np.ndarray]


@dataclass(eq=False)
class Reduce(Step):
    axes: tuple[int, ...]
    is_pooling: bool = False  # whether it may be global pooling, and not the sum that ends a layer
    is_readout: bool = False  # whether it is a softmax's, which couples nothing if it comes last


@dataclass(eq=False)
class Project(Step):
    """The last `rank` axes of the operand become the last `rank` axes of the result."""

    rank: int
    projection: Projection
    weights: Weights | None
    is_pooling: bool = False
    slides: bool = True  # whether the projection's axes are windows
    needs_time: bool = False  # whether it can be followed only along time


@dataclass(eq=False)
class Fire(Step):
    """The operands feed neurons, one to one, and the result is those neurons' output.

    A neuron's dependence on itself is its reset or its leak, unless it comes in with `drive`.
    """

    call: Call
    shape: tuple[int, ...]
    drive: View | None = None
    inner: bool = False  # within a neuron class, where a value that nothing reads does not count
    loops_only: bool = False  # whether the rest of `drive` has been followed through the class already
    closes: bool = False  # whether the operand is what a neuron class returns


@dataclass(eq=False)
class Output(Step):
    pass


@dataclass(eq=False)
class Refuse(Step):
    """An error if the result is used, or if there is none. A readout may lead to the model's output."""

    reason: str
    is_readout: bool = False


@dataclass
class Tape:
    steps: list[Step] = field(default_factory=list)
    inputs: list[Step] = field(default_factory=list)  # each has a result and spikes
    sizes: list[int] = field(default_factory=list)  # of the buffers
    blanks: Counter[Hashable] = field(default_factory=Counter)  # calls on constants, by site and shape


def pools(step: Step) -> bool:
    """Whether the step is a pooling layer that weights follow."""
    return isinstance(step, Project | Reduce) and step.is_pooling and step.use == Use.WEIGHTS


def reads(step: Step) -> list[View]:
    if isinstance(step, Fire):
        return [*step.operands, *step.call.carried, *filter(None, [step.drive])]
    return step.operands


def replay(tape: Tape, inputs: dict[View, np.ndarray], run: Callable[[Any, Callable], Any]) -> None:
    """Play the tape on integers: `run(step, read)` gives each result. Constants read as 0."""
    buffers: dict[int, np.ndarray] = {}
    last_read = {view.buffer: step for step in tape.steps for view in reads(step)}

    def read(view: View) -> np.ndarray:
        if view.buffer not in buffers:
            buffers[view.buffer] = np.zeros(tape.sizes[view.buffer], np.int32)
        strides = [4 * stride for stride in view.strides]
        return np.ndarray(view.shape, np.int32, buffers[view.buffer], 4 * view.offset, strides)

    for view, values in inputs.items():
        read(view)[...] = values
    for step in tape.steps:
        values = run(step, read)
        if step.result is not None and step.result.buffer in last_read:
            read(step.result)[...] = values
        for view in reads(step):
            if last_read[view.buffer] is step:
                buffers.pop(view.buffer, None)
