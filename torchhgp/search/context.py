"""What every phase of one search needs besides its level."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from torchhgp.errors import InputError
from torchhgp.kernels.interface import Kernels
from torchhgp.kernels.level import MOST_COLUMNS, Parts
from torchhgp.kernels.transfers import sent
from torchhgp.runtime.monitor import Monitor
from torchhgp.search.problem import Problem


@dataclass(frozen=True)
class Context:
    kernels: Kernels
    limits: tuple[int, ...]  # one for each column of loads
    device: torch.device
    seed: int
    monitor: Monitor = field(default_factory=Monitor)
    most_parts: int = 2**31  # no phase takes a result from within this to beyond it
    least_parts: int = 0  # a result has at least so many; if it is `most_parts`, exactly

    def __post_init__(self) -> None:
        if len(self.limits) > MOST_COLUMNS:
            raise InputError(
                f"These limits and options need {len(self.limits)} columns of loads, and the kernels hold "
                f"{MOST_COLUMNS}. Leave out a limit."
            )

    def branch(self, *labels: object) -> "Context":
        """The same, with a seed of its own for each list of labels."""
        digest = hashlib.blake2b(repr((self.seed, *labels)).encode(), digest_size=8).digest()
        other = object.__new__(Context)  # `replace` took as long as a kernel does on a small level
        other.__dict__.update(self.__dict__, seed=int.from_bytes(digest, "little") >> 2)
        return other

    def numbers(self, values: object) -> Tensor:
        return sent(np.array(values, np.int64), self.device)

    def ids(self, count: int) -> Tensor:
        """0 to `count - 1`."""
        return torch.arange(count, dtype=torch.int32, device=self.device)

    def each_alone(self, count: int) -> Parts:
        """`count` nodes, each in a part or cluster of its own."""
        return Parts(self.ids(count), count)

    def without_gaps(self, parts: Tensor, count: int) -> Parts:
        """Number the parts that hold a node from 0, in the same order."""
        return self.kernels.without_gaps(parts, count)


def context_for(
    problem: Problem, kernels: Kernels, device: torch.device, seed: int, monitor: Monitor | None = None
) -> Context:
    limits = tuple(problem.limits.values())
    most_parts = problem.constraints.capacity("max_parts")
    context = Context(kernels, limits, device, seed, monitor or Monitor(), most_parts, problem.least_parts)
    return context.branch()  # this turns any whole number into a seed that the kernels take
