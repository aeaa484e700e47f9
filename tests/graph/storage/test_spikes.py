import tracemalloc

import numpy as np
import pytest
import torch

from torchhgp import Hypergraph, InputError
from torchhgp.graph.storage import spikes as module
from torchhgp.graph.storage.rows import HostRows
from torchhgp.graph.storage.spikes import add_relay_spikes, checked_spikes, edge_weights, record
from torchhgp.graph.storage.unions import Sets

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")


def raster(steps, nodes=9):
    counts = np.random.default_rng(0).poisson(0.3, (steps, nodes))
    counts[:, 2] = 0
    return counts


def dense(spikes, nodes):
    matrix = np.zeros((spikes.num_steps, nodes))
    matrix[spikes.steps(), spikes.nodes] = spikes.counts
    return matrix


def scipy_form(name):
    return lambda counts: pytest.importorskip("scipy.sparse").coo_array(counts).asformat(name)


FORMS = {
    "list": np.ndarray.tolist,
    "float16": lambda counts: counts.astype(np.float16),
    "bfloat16": lambda counts: torch.tensor(counts, dtype=torch.bfloat16, requires_grad=True),
    "torch coo": lambda counts: torch.tensor(counts).to_sparse(),
    "torch csr": lambda counts: torch.tensor(counts).to_sparse_csr(),
    **{name: scipy_form(name) for name in ("csr", "csc", "coo", "lil")},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("steps", [1, 40, 700])
def test_every_form_gives_the_same_rates_and_sample(monkeypatch, form, steps):
    counts = raster(steps)
    expected = record(counts, 9)[1]
    monkeypatch.setattr(module, "VALUES_PER_BLOCK", 50)
    rates, sample = record(FORMS[form](counts), 9)
    assert np.array_equal(rates, np.where(counts.any(0), counts.mean(0), 1e-4))
    assert all(
        np.array_equal(a, b) and a.dtype == b.dtype for a, b in zip(checked_spikes(*sample, 9), expected)
    )
    assert steps > module.MOST_STEPS or np.array_equal(dense(sample, 9), counts)


def test_the_sample_spans_the_run_and_does_not_fall_in_with_a_period():
    steps = np.arange(256 * 8)
    sample = dense(record(np.stack([steps + 1, steps % 8 == 0], axis=1), 2)[1], 2)
    assert np.array_equal((sample[:, 0] - 1) // 8, np.arange(256))
    assert 0.06 < sample[:, 1].mean() < 0.2


def test_a_long_busy_recording_takes_bounded_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(module, "VALUES_PER_BLOCK", 10_000)
    monkeypatch.setattr(module, "MOST_ENTRIES", 10_000)
    np.save(tmp_path / "spikes.npy", np.ones((20_000, 200), bool))
    mapped = np.load(tmp_path / "spikes.npy", mmap_mode="r")
    record(mapped[:1], 200)
    tracemalloc.start()
    sample = record(mapped, 200)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 3
    assert np.array_equal(dense(sample, 200), np.ones((32, 200)))


@pytest.mark.parametrize(
    ("spikes", "message"),
    [
        (np.zeros((3, 5)), "Transpose"),
        (np.zeros((4, 2, 3)), "reshape"),
        (np.zeros(3), r"shape \(3,\), but must be \[steps, 3\]"),
        (np.zeros((0, 3)), "no steps"),
        ([[0, 0, 0], [0, 0, -1]], r"spikes\[1, 2\] is -1"),
        (torch.tensor([[0, -2, 0]]).to_sparse(), r"spikes\[0, 1\] is -2"),
        ([[0, np.nan, 0]], "is nan"),
        ([[0, np.inf, 0]], "is inf"),
        (np.full((1, 3), "a"), "text"),
        (None, "real numbers"),
    ],
)
def test_bad_spikes_are_refused_with_the_cause(spikes, message):
    with pytest.raises(InputError, match=message):
        record(spikes, 3)


@pytest.mark.parametrize(
    "arrays",
    [
        ([0], [], []),
        ([0, 3], [0, 1], [1, 1]),
        ([0, 2, 1, 2], [0, 1], [1, 1]),
        ([0, 2], [0, 3], [1, 1]),
        ([0, 2], [1, 1], [1, 1]),
        ([0, 2], [0.0, 1.0], [1, 1]),
        ([0, 2], [0, 1], [1, np.nan]),
        ([[0, 2]], [0, 1], [1, 1]),
    ],
)
def test_damaged_arrays_are_refused(arrays):
    with pytest.raises(InputError, match="damaged"):
        checked_spikes(*map(np.array, arrays), 3)


def test_an_edge_weighs_what_its_sources_send():
    graph = Hypergraph.from_edges([(0, 1), ([0, 2], 1), ([], 1)], weights=7)
    assert edge_weights(graph.bundles, np.array([0.25, 9, 0.5])).tolist() == [0.25, 0.75, 7]


def test_a_relay_spikes_when_any_of_its_inputs_does(monkeypatch):
    monkeypatch.setattr(module, "VALUES_PER_BLOCK", 3)
    counts = raster(100)
    inputs = HostRows(np.array([0, 2, 2, 4]), np.array([0, 1, 3, 4], np.int32))
    extended = add_relay_spikes(record(counts, 9)[1], 9, Sets(np.array([0, 1, 2, 0]), inputs))
    first_relay_and_node_5 = HostRows(np.array([0, 2]), np.array([9, 5], np.int32))
    extended = add_relay_spikes(extended, 13, Sets(np.array([0]), first_relay_and_node_5))
    heard = [counts[:, ids].any(1) for ids in ([0, 1], [], [3, 4], [0, 1], [0, 1, 5])]
    assert np.array_equal(dense(checked_spikes(*extended, 14), 14), np.column_stack([counts, *heard]))
