"""The kernels of a search on a GPU: Triton's, but Numba's where a level is too small to pay for launches.

Both give the same results, so an operation can fetch its arguments, run on the CPU and send its result back.
"""

from collections.abc import Callable
from typing import Any

from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.transfers import fetched, returned, tensors_in

# An operation runs on the CPU if its tensors hold at most this many numbers. Those that are not listed take
# only a few launches, which cost less than the two copies. The bounds compare counted launches with the CPU's
# measured speed, and have not been tuned on a GPU.
MOST_NUMBERS_ON_CPU = {
    **dict.fromkeys(["best_among", "best_candidates", "best_moves", "neighbour_sets"], 1 << 13),
    **dict.fromkeys(["map_rows", "merge_amounts", "merge_neighbours", "merge_sources"], 1 << 14),
    **dict.fromkeys(["gains_in_sequence", "line_up_twins", "line_up_two_hop", "pin_counts"], 1 << 14),
    "anneal": 1 << 17,  # a sweep on the CPU then takes about as long as the host needs to launch one
}


def __getattr__(name: str) -> Callable[..., Any]:
    """The operation `name` of `interface.Kernels`."""
    if name not in cuda.__all__:
        raise AttributeError(name)
    if name not in MOST_NUMBERS_ON_CPU:
        return getattr(cuda, name)

    def operation(*arguments: Any) -> Any:
        tensors = list(tensors_in(arguments))
        if sum(each.numel() for each in tensors) > MOST_NUMBERS_ON_CPU[name]:
            return getattr(cuda, name)(*arguments)
        result = getattr(cpu, name)(*fetched(arguments))
        return returned(result, tensors[0].device)

    return operation
