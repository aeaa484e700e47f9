"""The scorer's memory equals a plain count, and its bounds and estimates are what they claim."""

import numpy as np
import pytest

from tests.networks import plain, residual
from tests.scoring import definitions
from tests.scoring.plain_memory import LAYOUTS, LOIHI, plain_memory
from torchhgp import Chip, Constraints, Hypergraph, InputError, Memory, evaluate
from torchhgp.graph.bundles import Delays
from torchhgp.hardware.constraints import resolve
from torchhgp.scoring.memory_needs import bits_alone, estimated_bits, least_bits


def chip_with(memory, **limits):
    return resolve(Chip("test", limits=limits, memory=memory))


def dense(senders, receivers):
    return Hypergraph.from_edges([(node, range(senders, senders + receivers)) for node in range(senders)])


@pytest.mark.parametrize("memory", LAYOUTS)
@pytest.mark.parametrize("seed", range(12))
def test_memory_equals_a_plain_count_and_lies_above_its_bounds(seed, memory):
    case = definitions.random_case(seed)
    graph, parts = case.graph(), definitions.random_assignment(case, seed)
    result = evaluate(graph, parts, chip_with(memory))
    assert result.memory.tolist() == plain_memory(result, memory)
    bits = 8 * result.memory.numpy()
    assert (np.bincount(parts, least_bits(graph.bundles, memory)) <= bits + 1e-6).all()
    assert (bits_alone(graph.bundles, memory) <= bits[parts]).all()


@pytest.mark.parametrize("memory", LAYOUTS)
def test_an_edge_with_a_skip_has_one_row_in_a_core(memory):
    graph = residual(8, 6, 1)
    assert len(graph.bundles.extra_edges)
    result = evaluate(graph, np.arange(graph.num_nodes) % 36 // 9, chip_with(memory))
    assert result.memory.tolist() == plain_memory(result, memory)


@pytest.mark.parametrize("memory", LAYOUTS)
def test_each_delay_is_a_stored_weight(memory):
    edges = [(node, range(6, 20)) for node in range(6)]
    graph = Hypergraph(Hypergraph.from_edges(edges).bundles._replace(delays=(Delays(0, 4, 6, 15, 5, 9),)))
    result = evaluate(graph, np.arange(20) // 8, chip_with(memory))

    def delays(sender, receiver):
        return (5, 9) if sender < 4 and receiver < 15 else (1, 0)

    assert result.memory.tolist() == plain_memory(result, memory, delays)
    assert result.synapses.sum() == 6 * 14


def test_without_a_layout_a_weight_is_a_byte_or_what_weight_bits_says():
    graph, parts = dense(10, 4), [0] * 10 + [1] * 4
    assert evaluate(graph, parts).memory.tolist() == [0, 40]
    assert evaluate(graph, parts, Constraints(max_memory=20, weight_bits=4)).valid
    assert not evaluate(graph, parts, Constraints(max_memory=39)).valid


def test_the_channels_of_a_position_get_consecutive_slots_where_that_saves_indices():
    graph = plain((2, 8, 8), side=4)
    start = graph.populations["1"].start
    parts = np.zeros(graph.num_nodes, int)
    parts[start + np.arange(8)[:, None] * 16 + [0, 3]] = 1  # two positions with no input in common

    def slots(memory):
        tables = evaluate(graph, parts, chip_with(memory)).core_tables()
        return (tables.neurons[tables.neuron_offsets[1] :] - start).tolist()

    assert slots(LOIHI) == [*range(0, 128, 16), *range(3, 128, 16)]
    assert slots(Memory()) == sorted(slots(LOIHI))


@pytest.mark.parametrize("fan_in", [784, 1024, 4096])
def test_the_estimate_admits_exactly_the_neurons_of_a_dense_layer_that_fit(fan_in):
    graph, limits = dense(fan_in, 200), chip_with(LOIHI, max_size=1024, max_memory=131_072)
    admitted = 8 * 131_072 // estimated_bits(graph.bundles, limits)[-1]
    assert fan_in * LOIHI.row_bits(admitted, 8) <= 8 * 131_072 < fan_in * LOIHI.row_bits(admitted + 1, 8)


@pytest.mark.parametrize(
    "fields",
    [{"weight_bits": 0}, {"word_bits": 0}, {"index_bits": -1}, {"chunk_weights": 1.5}, {"stores_delays": 3}],
    ids=str,
)
def test_a_layout_that_makes_no_sense_is_refused_by_its_key(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Memory(**fields)


def test_a_chip_file_gives_a_layout(tmp_path):
    path = tmp_path / "chip.toml"
    path.write_text("[limits]\nmax_memory = 1000\n[memory]\nweight_bits = 4\nwidest_weight_bits = 6\n")
    limits = resolve(path)
    assert limits.memory == Memory(weight_bits=4, widest_weight_bits=6)
    with pytest.raises(InputError, match="Give 1 to 6"):
        Constraints(chip=limits.chip, weight_bits=8)
    path.write_text("[limits]\nmax_memory = 1000\n[memory]\nweight_bit = 4\n")
    with pytest.raises(InputError, match="Did you mean weight_bits"):
        resolve(path)
