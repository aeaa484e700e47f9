"""How a core lays out its neurons, axons and weights in memory."""

import numbers
from dataclasses import dataclass, fields
from typing import Any

from torchhgp.errors import InputError

MOST_BITS = 1 << 16  # of any one field; with this bound no count can overflow


@dataclass(frozen=True, kw_only=True)
class Memory:
    """The layout of a core's memory, which `max_memory` limits. By default only weights count, at 8 bits.

    A *row* holds the weights from one inbound axon to the core's neurons, one for each delay of a synapse.

    Attributes:
        weight_bits: the width of a weight, unless `weight_bits=` asks for another.
        widest_weight_bits: the most that may be asked for; None for any width.
        neuron_bits: for each neuron.
        axon_bits: for each inbound axon, besides its row.
        index_bits: a row whose slots do not follow one another stores an index with each weight. That is as
            wide as the highest slot in such a row of the core needs, and at least this. 0 means no indices.
        stores_delays: whether a weight with a delay is wider, by the bits of its projection's longest delay.
        chunk_weights: a row is cut into chunks of at most this many weights; None leaves it whole.
        header_bits: for each chunk.
        word_bits: each chunk is padded to a multiple of this.
    """

    weight_bits: int = 8
    widest_weight_bits: int | None = None
    neuron_bits: int = 0
    axon_bits: int = 0
    index_bits: int = 0
    stores_delays: bool = False
    chunk_weights: int | None = None
    header_bits: int = 0
    word_bits: int = 1

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name == "stores_delays":
                if not isinstance(value, bool):
                    raise InputError(f"stores_delays is {value!r}. Give true or false.")
            elif value is not None or each.default is not None:
                least = 0 if each.default == 0 else 1
                object.__setattr__(self, each.name, _checked_bits(each.name, value, least))
        if self.weight_bits > (self.widest_weight_bits or MOST_BITS):
            raise InputError(
                f"weight_bits is {self.weight_bits}, and this memory stores weights of at most "
                f"{self.widest_weight_bits} bits (widest_weight_bits). Give 1 to {self.widest_weight_bits}."
            )

    @property
    def is_additive(self) -> bool:
        """Whether a neuron takes the same memory whichever others share its core."""
        return not (self.axon_bits or self.index_bits or self.header_bits or self.word_bits > 1)

    def row_bits(self, weights: Any, bits_a_weight: Any) -> Any:
        """What an axon with so many `weights` takes. `bits_a_weight` includes index and delay."""
        chunk = self.chunk_weights or 2**31
        full_chunks, rest = divmod(weights, chunk)
        bits = full_chunks * self._chunk_bits(chunk, bits_a_weight)
        return self.axon_bits + bits + (rest > 0) * self._chunk_bits(rest, bits_a_weight)

    def _chunk_bits(self, weights: Any, bits_a_weight: Any) -> Any:
        unpadded = self.header_bits + weights * bits_a_weight
        return unpadded + -unpadded % self.word_bits


def _checked_bits(name: str, value: Any, least: int) -> int:
    if (
        isinstance(value, numbers.Integral)
        and not isinstance(value, bool)
        and least <= int(value) <= MOST_BITS
    ):
        return int(value)
    raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {MOST_BITS:,}.")
