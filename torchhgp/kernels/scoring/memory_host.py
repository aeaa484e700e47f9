"""The passes that count the bits of each part's rows of weights. `hardware/memory.py` defines a row."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.scoring.passes_host import Csr
from torchhgp.runtime.jit import inlined, kernel

# A *span* sums up the destinations that one bundle, or one edge, has in one part. These are its columns.
PART, NEURONS, WEIGHTS, LOWEST_SLOT, HIGHEST_SLOT, DELAY_BITS, SPAN_COLUMNS = range(7)
# The columns of a part's counts: its bits, and then for each width, the indexed rows that need it.
BITS, FIRST_WIDTH = range(2)
COUNT_COLUMNS = FIRST_WIDTH + 32


class Receivers(NamedTuple):
    """What is known of each node as a destination: int32 [nodes]."""

    parts: np.ndarray
    slots: np.ndarray
    weights: np.ndarray  # that one synapse onto it stores
    delay_bits: np.ndarray  # of each of those weights


class RowLayout(NamedTuple):
    """The fields of a `Memory` that the kernel reads."""

    weight_bits: int
    axon_bits: int
    chunk_weights: int
    header_bits: int
    word_bits: int
    index_bits: np.ndarray  # int64 [parts]


@kernel
def count_spans(
    start: int, stop: int, destinations: Csr, parts: np.ndarray, num_parts: int, lengths: np.ndarray
) -> None:
    """Fill `lengths` with the number of parts that each of these bundles reaches. O(pins)."""
    offsets, nodes = destinations
    last_bundle = np.full(num_parts, -1, np.int64)
    for bundle in range(start, stop):
        length = 0
        for node in nodes[offsets[bundle] : offsets[bundle + 1]]:
            part = np.uint32(parts[np.uint32(node)])
            length += last_bundle[part] != bundle
            last_bundle[part] = bundle
        lengths[bundle] = length


@kernel
def list_spans(
    start: int, stop: int, destinations: Csr, receivers: Receivers, num_parts: int, bundle_spans: Csr
) -> None:
    """Fill the spans [total, SPAN_COLUMNS] of these bundles, whose offsets are known. O(pins)."""
    offsets, nodes = destinations
    span_offsets, spans = bundle_spans
    span_of_part = np.full(num_parts, -1, np.int64)
    for bundle in range(start, stop):
        end = span_offsets[bundle]
        for node in nodes[offsets[bundle] : offsets[bundle + 1]]:
            part = receivers.parts[node]
            slot = receivers.slots[node]
            if span_of_part[part] < span_offsets[bundle]:
                span_of_part[part] = end
                _open(spans, end, part, slot)
                end += 1
            _add(
                spans, span_of_part[part], 1, receivers.weights[node], slot, slot, receivers.delay_bits[node]
            )


@kernel
def count_rows(
    start: int,
    stop: int,
    counts: np.ndarray,
    unions: Csr,
    multiplicities: np.ndarray,
    bundle_spans: Csr,
    layout: RowLayout,
) -> None:
    """Add the rows of these `unions` of bundles to `counts` [parts, COUNT_COLUMNS]. O(their spans).

    Each union is the destinations of as many edges as its multiplicity says.
    """
    union_offsets, union_bundles = unions
    span_offsets, spans = bundle_spans
    rows = np.empty((len(counts), SPAN_COLUMNS), np.int32)
    row_of_part = np.full(len(counts), -1, np.int64)
    for union in range(start, stop):
        # The spans that the union's bundles have in one part make one row.
        num_rows = 0
        for bundle in union_bundles[union_offsets[union] : union_offsets[union + 1]]:
            for span in range(span_offsets[bundle], span_offsets[bundle + 1]):
                part = spans[span, PART]
                lowest = spans[span, LOWEST_SLOT]
                highest = spans[span, HIGHEST_SLOT]
                if row_of_part[part] < 0:
                    row_of_part[part] = num_rows
                    _open(rows, num_rows, part, lowest)
                    num_rows += 1
                row = row_of_part[part]
                _add(
                    rows,
                    row,
                    spans[span, NEURONS],
                    spans[span, WEIGHTS],
                    lowest,
                    highest,
                    spans[span, DELAY_BITS],
                )

        for row in range(num_rows):
            part = rows[row, PART]
            row_of_part[part] = -1
            weights = rows[row, WEIGHTS]
            bits_a_weight = layout.weight_bits + rows[row, DELAY_BITS]
            slots = rows[row, HIGHEST_SLOT] - rows[row, LOWEST_SLOT] + 1
            if slots != rows[row, NEURONS] or slots != weights:
                bits_a_weight += layout.index_bits[part]
                counts[part, FIRST_WIDTH + _width(rows[row, HIGHEST_SLOT])] += 1
            counts[part, BITS] += multiplicities[union] * _row_bits(weights, bits_a_weight, layout)


@inlined
def _open(spans: np.ndarray, span: int, part: int, slot: int) -> None:
    spans[span, PART] = part
    spans[span, NEURONS] = 0
    spans[span, WEIGHTS] = 0
    spans[span, LOWEST_SLOT] = slot
    spans[span, HIGHEST_SLOT] = slot
    spans[span, DELAY_BITS] = 0


@inlined
def _add(
    spans: np.ndarray, span: int, neurons: int, weights: int, lowest: int, highest: int, delay_bits: int
) -> None:
    spans[span, NEURONS] += neurons
    spans[span, WEIGHTS] += weights
    spans[span, LOWEST_SLOT] = min(spans[span, LOWEST_SLOT], lowest)
    spans[span, HIGHEST_SLOT] = max(spans[span, HIGHEST_SLOT], highest)
    spans[span, DELAY_BITS] = max(spans[span, DELAY_BITS], delay_bits)


@inlined
def _width(value: int) -> int:
    """The bits that `value` needs."""
    width = 0
    while value >> width:
        width += 1
    return width


@inlined
def _row_bits(weights: int, bits_a_weight: int, layout: RowLayout) -> int:
    """`Memory.row_bits`, for one row."""
    bits = layout.axon_bits
    while weights > 0:
        unpadded = layout.header_bits + min(weights, layout.chunk_weights) * bits_a_weight
        bits += unpadded + -unpadded % layout.word_bits
        weights -= layout.chunk_weights
    return bits
