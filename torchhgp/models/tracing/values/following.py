"""Follow the inputs of some layers in one step back through the kept operations, to the layers before."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchhgp.models.tracing.record.tape import View
from torchhgp.models.tracing.values.operations import (
    KeptOperation,
    Sending,
    Unstatable,
    Weighting,
    broadcast_elements,
)
from torchhgp.models.values.circuit import ValuedCircuit, refusal


class KeptTape(NamedTuple):
    operations: list[KeptOperation]
    steps: int  # of each sample
    # How many of the tracer's samples make one. It is more than 1 if batch and time share an axis.
    samples_per_sample: int


@dataclass
class _Request:
    """Some positions in a buffer whose units are wanted. One that no operation wrote is a constant."""

    layer: str  # whose input depends on them
    positions: np.ndarray
    is_open: np.ndarray  # whether the operation that wrote a position is still to be found
    units: np.ndarray


class _Delivery(NamedTuple):
    """An operation wrote the `found` positions of a request. They are these `numbers` among its elements."""

    request: _Request
    found: np.ndarray
    numbers: np.ndarray


class _Job(NamedTuple):
    """The elements of one operation's result that are needed, and the requests for its operands."""

    op: KeptOperation
    elements: np.ndarray
    operands: list[_Request]
    deliveries: list[_Delivery]


class Follower:
    """One pass backward over the tape finds the needed elements, and one pass forward gives them units.

    Attributes:
        dropped_past: whether `drops_past` left out any output of an earlier step.
        took_mean: whether an operation on the way divides by the number of steps.
    """

    def __init__(
        self,
        tape: KeptTape,
        circuit: ValuedCircuit,
        step: int,
        extra_delay: int = 0,
        drops_past: bool = False,
    ) -> None:
        self.dropped_past = False
        self.took_mean = False
        self._tape = tape
        self._circuit = circuit
        self._step = step
        self._extra_delay = extra_delay
        self._drops_past = drops_past
        self._open_requests: dict[int, list[_Request]] = defaultdict(list)  # by buffer

    def drives(self, sendings: Mapping[str, Sending]) -> dict[str, np.ndarray]:
        """By population, the units that feed it in the step. Each of `sendings` must hold that step."""
        wanted = set(sendings.values())
        jobs = []
        requests = {}
        for op in reversed(self._tape.operations):
            job = self._job(op)
            if job is not None:
                jobs.append(job)
            if isinstance(op, Sending) and op in wanted and op.operands:
                elements = broadcast_elements(self._in_step(op), op.shape, op.operands[0].shape)
                requests[op.population] = self._request(op.population, op.operands[0], elements)
        for job in reversed(jobs):
            units = self._units(job)
            for request, found, numbers in job.deliveries:
                request.units[found] = units[numbers]
        return {
            name: requests[name].units if op.operands else self._constant(op) for name, op in sendings.items()
        }

    def _in_step(self, op: Sending) -> np.ndarray:
        """The element of each neuron in the step."""
        row = 0 if op.first_step is None else self._step - op.first_step
        return op.elements(self._tape.samples_per_sample)[row]

    def _constant(self, op: Sending) -> np.ndarray:
        """The units for neurons whose input is no signal."""
        elements = self._in_step(op)
        constants = 0.0 if op.constant is None else np.broadcast_to(op.constant, op.shape).flat[elements]
        return self._circuit.weighted_sums(np.zeros((len(elements), 1), np.int32), constants=constants)

    def _request(self, layer: str, view: View, elements: np.ndarray) -> _Request:
        positions = np.full(elements.shape, view.offset)
        rest = elements
        for size, stride in zip(reversed(view.shape), reversed(view.strides), strict=True):
            rest, coordinates = np.divmod(rest, size)
            positions += coordinates * stride
        request = _Request(layer, positions, elements >= 0, np.zeros(elements.shape, np.int32))
        if request.is_open.any():
            self._open_requests[view.buffer].append(request)
        return request

    def _job(self, op: KeptOperation) -> _Job | None:
        """What is needed of `op`, if any open request lies in its result."""
        if op.result is None or not self._open_requests.get(op.result.buffer):
            return None
        claims = list(self._claims(op.result))
        if not claims:
            return None
        elements = np.unique(np.concatenate([own for _, _, own in claims]))
        deliveries = [_Delivery(request, found, elements.searchsorted(own)) for request, found, own in claims]
        if isinstance(op, Sending):
            return _Job(op, elements, [], deliveries)
        layer = deliveries[0].request.layer
        try:
            sources = op.sources(elements)
        except Unstatable as error:
            raise refusal(layer, f"{op.location} {error}") from None
        self.took_mean |= op.divides_by(self._tape.steps)
        operands = [self._request(layer, view, each) for view, each in zip(op.operands, sources, strict=True)]
        return _Job(op, elements, operands, deliveries)

    def _claims(self, view: View) -> Iterator[tuple[_Request, np.ndarray, np.ndarray]]:
        """Close the open positions that lie in `view`. Gives each request, with those and their elements."""
        requests = self._open_requests.pop(view.buffer)
        for request in requests:
            elements = _elements_at(view, request.positions)
            found = request.is_open & (elements >= 0)
            if found.any():
                request.is_open &= ~found
                yield request, found, elements[found]
        self._open_requests[view.buffer] = [each for each in requests if each.is_open.any()]

    def _units(self, job: _Job) -> np.ndarray:
        try:
            if isinstance(job.op, Sending):
                return self._outputs(job.op, job.elements)
            if isinstance(job.op, Weighting) and self._step == self._tape.steps - 1:
                job.op.require_whole_windows(job.elements, job.operands[0].units)
            return job.op.units(self._circuit, job.elements, [each.units for each in job.operands])
        except Unstatable as error:
            raise refusal(job.deliveries[0].request.layer, f"{job.op.location} {error}") from None

    def _outputs(self, op: Sending, elements: np.ndarray) -> np.ndarray:
        """The units of a population's outputs, each delayed from its own step to the one followed."""
        table = op.elements(self._tape.samples_per_sample)
        places = np.full(math.prod(op.shape), -1)
        places[table.ravel()] = np.arange(table.size)
        if (places[elements] < 0).any():
            raise Unstatable("is read across the samples of a batch. Keep the samples apart.")
        rows, neurons = np.divmod(places[elements], table.shape[1])
        units = self._circuit.units_of(op.population)[neurons]
        delays = 0 * rows if op.first_step is None else self._step - op.first_step - rows
        if self._drops_past:
            self.dropped_past |= bool(delays.any())
            return units * (delays == 0)
        return self._circuit.weighted_sums(units[:, None], delays=delays + self._extra_delay)


def _elements_at(view: View, positions: np.ndarray) -> np.ndarray:
    """The element of a written view at each position of its buffer, or −1 where it has none."""
    rest = positions - view.offset
    is_inside = rest >= 0
    elements = np.zeros_like(positions)
    # The elements of a written view do not overlap, so its coordinates come off from the largest stride down.
    for axis in sorted(range(len(view.shape)), key=view.strides.__getitem__, reverse=True):
        if view.shape[axis] > 1 and view.strides[axis]:
            coordinates, rest = np.divmod(rest, view.strides[axis])
            is_inside &= coordinates < view.shape[axis]
            elements += coordinates * math.prod(view.shape[axis + 1 :])
    return np.where(is_inside & (rest == 0), elements, -1)
