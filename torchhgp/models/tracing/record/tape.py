"""The tape: one run of a model, as a list of operations on buffers.

A buffer stands for the storage of a signal. Of signals, the tape holds only what inputs and neurons put out.
So it can be replayed with other contents, such as positions in the input or unit ids. The first batch's tape
also holds the model's constants, which only a program needs.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import UnsupportedModelError
from torchhgp.models.projections import Projection

# The operators that may be the threshold of a neuron. So may a rounding, where it resets a membrane.
THRESHOLDS = {"gt", "ge", "lt", "le", "heaviside", "sign", "sgn", "bernoulli"}
MAXIMA = {"maximum", "minimum", "fmax", "fmin"}

CallStack = tuple[tuple[str, int], ...]  # files and line numbers, from the innermost outward


class View(NamedTuple):
    """Where a tensor lies in its buffer, in elements. Tensors that share memory share a buffer."""

    buffer: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: int


class Location(NamedTuple):
    """Where in the model an operation ran."""

    path: str  # of the innermost module, which is "" for the model itself
    module_type: str
    operator: str

    def __str__(self) -> str:
        module = f"module {self.path!r}" if self.path else "the model's own forward"
        return f"{self.operator!r} in {module} ({self.module_type})"

    @property
    def is_pooling_module(self) -> bool:
        return bool(self.path) and "pool" in self.module_type.lower()

    def refusal(self, reason: str) -> UnsupportedModelError:
        return UnsupportedModelError(f"Cannot follow {self}: {reason}")


class FunctionSite(NamedTuple):
    """Identifies one use of a threshold or activation function in the model's code, in every step."""

    location: Location
    stack: CallStack


class WeightsId(NamedTuple):
    """Identifies one set of weights, also when the model computes them anew in each step."""

    path: str  # of the module that applies them
    parameters: frozenset[str]  # the names of the parameters that the weights were computed from
    offset: int  # tells slices of one parameter apart


class Use(IntEnum):
    """What a value is used for, up to the next neurons. A value with several uses has the highest of them.

    The higher the use, the less may go unexplained: an `argmax` may reach an output, but no weights.
    """

    NONE = 0
    OUTPUT = 1  # an output of the model
    LAST_LAYER = 2  # the result of a declared neuron class that no weights and no neurons follow
    FACTOR = 3  # a factor in a product of signals
    NEURON = 4  # the input of neurons
    WEIGHTS = 5  # the input of weights


@dataclass(eq=False)
class NeuronCall:
    """One call of a neuron module, an activation or a threshold. All its `Fire`s are one population."""

    site: Hashable  # equal for the calls of one module or function, which alone can share a population
    name: str | None  # for the population, or None to name it after the weights before it
    _: KW_ONLY
    leading_axes: int | None = None  # the number of batch and time axes, where the framework fixes it
    time_axis: int | None = None  # where the framework fixes it
    state: list[View] = field(default_factory=list)  # what an earlier call left, and this one was handed
    is_activation: bool = False  # whether it is a function of its input alone, such as a ReLU
    is_threshold: bool = False  # whether it is an activation module that gives spikes
    is_linear: bool = False  # whether it only passes on the values between two layers of weights
    is_stateful: bool = False
    holds_state: bool = False  # whether the module keeps the state itself, and is not handed it
    has_outer_membrane: bool = False  # whether the code around it sums the membrane, and resets it
    is_first_step: bool = False  # whether such a membrane is known to start here
    always_counts: bool = False  # whether an output of 3 means three spikes, even if it never varies
    sends_voltage: bool = False  # whether other neurons or weights read its voltage
    # Only a program needs the fields below.
    parameters: Any = None  # of the neurons, as in `cells.CellFacts`
    delays_recurrent_bias: bool = False  # whether the class's own weights add no bias in the first step
    squeezed_steps: int = 1  # the steps of each sample, if they share one axis with the batch


@dataclass(eq=False)
class Operation:
    """An entry of the tape, which reads the views `operands` and writes the view `result`."""

    location: Location
    operands: list[View]
    result: View | None
    _: KW_ONLY
    use: Use = Use.NONE  # of the result, which pruning fills in
    within: NeuronCall | None = None  # the call of a declared neuron class that it ran in
    site: FunctionSite | None = None  # set for a threshold or an activation that is a function
    spikes: np.ndarray | None = None  # of the result, except that a `Project` holds those of its operand
    nonzero: np.ndarray | None = None  # where the result is not 0, if it may get pooling or linear neurons
    values: np.ndarray | None = None  # of an input, an output or neurons, if `spikes` does not give them all
    # The neurons whose output the result is, should it reach other neurons. If the operation has no `spikes`,
    # that output is their voltage.
    sends_for: NeuronCall | None = None


@dataclass(eq=False)
class Input(Operation):
    """An input of the model."""

    result: View


@dataclass(eq=False)
class Output(Operation):
    """The operand is an output of the model."""


@dataclass(eq=False)
class Elementwise(Operation):
    """Each element of the result depends on the same element of each operand, after broadcasting."""

    result: View
    masks: list[np.ndarray | None]  # for each operand, the elements that pass, or None for all
    is_nonlinear: bool = False
    is_product: bool = False  # whether it multiplies signals, or lets one gate another
    zeros: list[np.ndarray] = field(default_factory=list)  # in a product of two factors, where each was 0
    factors: list[np.ndarray] | None = None  # for each operand of a sum, if its values are known
    constant: np.ndarray | None = None  # that the sum adds

    def make_linear(self) -> None:
        """Turn it into a sum of its operands, once its nonlinearity is known to be that of some neurons."""
        self.is_nonlinear = False
        self.is_product = False
        self.zeros = []


@dataclass(eq=False)
class MatrixProduct(Operation):
    """The matrix product of two signals."""

    result: View
    zeros: list[np.ndarray]  # where each factor was 0


@dataclass(eq=False)
class Rearrange(Operation):
    """Elements are copied to other positions. `function` does the same to any arrays."""

    result: View
    function: Callable[..., np.ndarray]


@dataclass(eq=False)
class Reduce(Operation):
    """Each element of the result depends on all elements of the operand along `axes`."""

    result: View
    axes: tuple[int, ...]
    is_pooling: bool = False  # whether it may be global pooling
    is_softmax: bool = False  # whether it is a softmax's denominator, which couples nothing in a last layer


@dataclass(eq=False)
class Project(Operation):
    """`projection` maps the last `rank` axes of the operand to the last `rank` axes of the result."""

    result: View
    rank: int
    projection: Projection
    weights: WeightsId | None  # None for pooling, resampling and the like
    is_pooling: bool = False
    has_windows: bool = True  # False if the projection's axes are a list of synapses
    needs_time: bool = False  # whether it can be followed only if it runs along time
    kernel: np.ndarray | None = None  # the weights in the shape of the projection's mask, if they are known
    bias: np.ndarray | None = None  # for each output channel of a convolution
    shares: tuple[np.ndarray, ...] = ()  # a factor for each link of each axis, as in a mean

    def sliding_axes(self) -> range:
        """The axes, counted from the end, that could be time: those of a window, or of a square matrix."""
        projection = self.projection
        if projection.axes:
            return range(-len(projection.axes), 0) if self.has_windows else range(0)
        is_square = self.rank == 1 and projection.inputs == projection.outputs
        return range(-1, 0) if is_square else range(0)


@dataclass(eq=False)
class Fire(Operation):
    """`drive` and the operands feed neurons one to one, and the result is those neurons' output.

    `drive` is the neurons' input current. Where it depends on a neuron itself, that is a synapse. Where an
    operand does, that is the neuron's leak or reset, and no synapse.
    """

    call: NeuronCall
    shape: tuple[int, ...]
    drive: View | None = None
    # A declared neuron class is followed inside, so one call of it leaves several `Fire`s, of these kinds.
    is_inner: bool = False  # a nonlinear function in the class
    is_class_output: bool = False  # a tensor that the class returns
    is_class_spikes: bool = False  # the returned tensor that holds the spikes
    constant: np.ndarray | None = None  # the neurons' input, where that is no signal
    voltage: np.ndarray | None = None  # of neurons that a model may read as if they had no threshold


@dataclass(eq=False)
class Unsupported(Operation):
    """Something that cannot be followed. It is an error if its result is used, or if it has none."""

    reason: str
    is_readout: bool = False  # whether it is allowed between the network and the model's output


@dataclass
class Tape:
    """The inputs and the operations of one run, in the order in which they ran."""

    inputs: list[Input] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)
    buffer_sizes: list[int] = field(default_factory=list)
    # How often each neuron site ran on a constant of each shape, which leaves no operation.
    constant_calls: Counter[Hashable] = field(default_factory=Counter)
    has_coarse_floats: bool = False  # whether the model may round to fewer digits than float32 has
    # Only warnings read the fields below. The first two are sets that keep their order.
    applied_weights: dict[WeightsId, None] = field(default_factory=dict)  # applied to a signal
    idle_weights: dict[WeightsId, None] = field(default_factory=dict)  # applied to a constant starting state
    called_modules: set[str] = field(default_factory=set)
    # Two signs of a delay that has not yet let a signal through: whether each call of a module answered a
    # signal with zeros, and whether a line of code added zeros to a signal each time that it ran.
    returns_zeros: dict[Location, bool] = field(default_factory=dict)
    adds_zeros: dict[FunctionSite, bool] = field(default_factory=dict)

    def add_buffer(self, shape: tuple[int, ...]) -> View:
        """The view of a new buffer of `shape`, for a value that no tensor of the model holds."""
        strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        self.buffer_sizes.append(math.prod(shape))
        return View(len(self.buffer_sizes) - 1, shape, strides, 0)

    def split_off_fire(self, op: Elementwise, call: NeuronCall) -> Fire:
        """A `Fire` of `call` that takes over the result and the spikes of `op`. It must be put after `op`.

        `op` becomes a plain sum of its operands, which drives those neurons.
        """
        drive = self.add_buffer(op.result.shape)
        fire = Fire(op.location, [], op.result, call, drive.shape, drive, spikes=op.spikes, site=op.site)
        op.result = drive
        op.spikes = None
        op.make_linear()
        return fire

    def entries(self) -> list[Operation]:
        return [*self.inputs, *self.operations]

    def outline(self) -> Hashable:
        """A key that is equal for batches that take the same path through the model."""
        return tuple(
            (op.location, op.result, *op.operands, op.projection.key if isinstance(op, Project) else None)
            for op in self.entries()
        )


def is_pooling_before_weights(op: Operation) -> bool:
    return isinstance(op, Project | Reduce) and op.is_pooling and op.use == Use.WEIGHTS


def views_read(op: Operation) -> list[View]:
    """The operands, and after them the state and the drive of a `Fire`."""
    if not isinstance(op, Fire):
        return op.operands
    views = [*op.operands, *op.call.state]
    return views if op.drive is None else [*views, op.drive]


ReadView = Callable[[View], np.ndarray]


def replay(
    tape: Tape, inputs: dict[View, np.ndarray], run: Callable[[Operation, ReadView], np.ndarray | None]
) -> None:
    """Play the tape on int32 arrays, with `run(op, read)` giving each result. Constants read as 0."""
    buffers: dict[int, np.ndarray] = {}
    last_reader = {view.buffer: op for op in tape.operations for view in views_read(op)}
    item_size = np.dtype(np.int32).itemsize

    def read(view: View) -> np.ndarray:
        if view.buffer not in buffers:
            buffers[view.buffer] = np.zeros(tape.buffer_sizes[view.buffer], np.int32)
        strides = [item_size * stride for stride in view.strides]
        return np.ndarray(view.shape, np.int32, buffers[view.buffer], item_size * view.offset, strides)

    for view, values in inputs.items():
        read(view)[...] = values
    for op in tape.operations:
        result = run(op, read)
        if op.result is not None and op.result.buffer in last_reader:
            read(op.result)[...] = result
        for view in views_read(op):
            if last_reader[view.buffer] is op:
                buffers.pop(view.buffer, None)
