"""A core's memory, counted in plain Python from the synapses and the slots of `core_tables`."""

from collections import defaultdict

from torchhgp import Memory

LOIHI = Memory(index_bits=6, chunk_weights=64, header_bits=10, word_bits=64, stores_delays=True)
LAYOUTS = (
    Memory(),
    LOIHI,
    Memory(
        weight_bits=3, neuron_bits=40, axon_bits=7, index_bits=1, chunk_weights=2, header_bits=5, word_bits=8
    ),
)


def plain_memory(result, memory, delays=lambda sender, receiver: (1, 0)):
    """Bytes in each core. `delays` gives the number of delays of a synapse, and the longest."""
    tables, graph = result.core_tables(), result.graph
    sources, destinations = graph.sources.to_dense(), graph.destinations.to_dense()
    found = []
    for start, stop in zip(tables.neuron_offsets, tables.neuron_offsets[1:]):
        neurons = tables.neurons[start:stop].tolist()
        rows, delay_bits = defaultdict(list), defaultdict(int)
        for edge, slot in destinations[:, neurons].nonzero().tolist():
            count, longest = delays(int(sources[edge].argmax()), neurons[slot])
            rows[edge] += [slot] * count
            delay_bits[edge] = max(delay_bits[edge], longest.bit_length() * memory.stores_delays)
        indexed = {edge for edge, row in rows.items() if row != list(range(row[0], row[0] + len(row)))}
        highest = max((rows[edge][-1] for edge in indexed), default=0)
        index_bits = memory.index_bits and max(highest.bit_length(), memory.index_bits)

        bits = memory.neuron_bits * int(graph.node_sizes[neurons].sum())
        for edge, row in rows.items():
            width = memory.weight_bits + delay_bits[edge] + index_bits * (edge in indexed)
            chunk = memory.chunk_weights or len(row)
            bits += memory.axon_bits
            for first in range(0, len(row), chunk):
                words = -(-(memory.header_bits + width * len(row[first : first + chunk])) // memory.word_bits)
                bits += words * memory.word_bits
        found.append(-(-bits // 8))
    return found
