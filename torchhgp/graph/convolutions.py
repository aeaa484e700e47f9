"""What a graph knows of its convolutions: enough to count their shared kernels and axons, and no weights."""

import math
from collections.abc import Collection
from typing import NamedTuple


class Convolution(NamedTuple):
    """A convolution from one population to another. All synapses between the two belong to convolutions.

    Both shapes are channels and then positions. Each of the `groups` joins a run of the senders' channels
    to a run of the receivers'.

    Attributes:
        first_edge, edges_stop: the senders' edges, which have no sources if they come from off the chip.
        links: for each axis of positions, the (input, output, tap) that meet. A tap is a place in the kernel.
    """

    first_edge: int
    edges_stop: int
    first_sender: int
    sender_shape: tuple[int, ...]
    first_receiver: int
    receiver_shape: tuple[int, ...]
    groups: int
    links: tuple[tuple[tuple[int, ...], ...], ...]

    @property
    def senders(self) -> slice:
        return slice(self.first_sender, self.first_sender + math.prod(self.sender_shape))

    @property
    def receivers(self) -> slice:
        return slice(self.first_receiver, self.first_receiver + math.prod(self.receiver_shape))

    @property
    def channels_an_axon(self) -> int:
        """The senders that share one axon: the channels of a group, at one position."""
        return self.sender_shape[0] // self.groups

    @property
    def kernel_weights(self) -> int:
        """The weights of one output channel."""
        return self.channels_an_axon * math.prod(len({tap for _, _, tap in axis}) for axis in self.links)

    def lies_in(self, populations: Collection[tuple[int, int, tuple[int, ...]]], num_edges: int) -> bool:
        """Whether this is well formed, and joins two of these populations."""
        shapes = {(start, stop): shape for start, stop, shape in populations}
        receivers = shapes.get((self.receivers.start, self.receivers.stop))
        if receivers is None or (self.senders.start, self.senders.stop) not in shapes:
            return False
        if long_sides(receivers) != long_sides(self.receiver_shape):
            return False
        if not self.first_edge <= self.edges_stop <= num_edges:
            return False
        if not len(self.sender_shape) == len(self.receiver_shape) == 1 + len(self.links):
            return False
        if min(self.groups, *self.sender_shape, *self.receiver_shape) < 1:
            return False
        if self.sender_shape[0] % self.groups or self.receiver_shape[0] % self.groups:
            return False
        axes = zip(self.links, self.sender_shape[1:], self.receiver_shape[1:])
        return all(
            source < inputs and target < outputs and tap < len(links)
            for links, inputs, outputs in axes
            for source, target, tap in links
        )


def long_sides(shape: tuple[int, ...]) -> list[int]:
    """A shape without its axes of length 1, which a population may lack."""
    return [side for side in shape if side > 1]
