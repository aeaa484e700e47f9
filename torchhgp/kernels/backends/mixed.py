"""The kernels of a search on a GPU: Triton's, but Numba's where a level is too small to pay for launches.

Both give the same results, so an operation can fetch its arguments, run on the CPU and send its result back.
The bounds compare counted launches with the CPU's measured speed. No GPU has been at hand to tune them on.
"""

from collections.abc import Callable
from typing import Any

from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.transfers import fetched, returned, tensors_in

# The numbers in an operation's arguments up to which it runs on the CPU. Those that are not listed take only
# a few launches, which cost less than the two copies.
SMALL = dict.fromkeys(
    ["map_rows", "merge_sources", "merge_amounts", "merge_neighbours", "pin_counts"], 1 << 14
)
SMALL |= dict.fromkeys(["best_candidates", "best_among", "neighbour_sets", "best_moves"], 1 << 13)
SMALL |= dict.fromkeys(["gains_in_sequence", "line_up_twins", "line_up_two_hop"], 1 << 14)
SMALL["anneal"] = 1 << 17  # a sweep on the CPU then takes about as long as the host needs to launch one


def __getattr__(name: str) -> Callable[..., Any]:
    if name not in cuda.__all__:
        raise AttributeError(name)

    def operation(*arguments: Any) -> Any:
        tensors = list(tensors_in(arguments))
        if name not in SMALL or sum(each.numel() for each in tensors) > SMALL[name]:
            return getattr(cuda, name)(*arguments)
        return returned(getattr(cpu, name)(*fetched(arguments)), tensors[0].device)

    return operation
