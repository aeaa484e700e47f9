"""The counts of shared convolutions, against rows that are listed from a model's own Jacobian."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from tests.networks import Residual, graph_of
from torchhgp import Chip, Costs, KernelSharing, Memory

LAYOUT = Memory(index_bits=3, chunk_weights=16, header_bits=10, word_bits=64, axon_bits=8)
OFFSETS = 16
CHIP = Chip("mine", memory=LAYOUT, sharing=KernelSharing(offsets=OFFSETS, route_entries=2))

# The layers between two populations, the input's shape, and the groups.
WINDOWS = {
    "plain": (lambda: [nn.Conv2d(3, 4, 3, padding=1)], (3, 7, 6), 1),
    "strided": (lambda: [nn.Conv2d(2, 3, (3, 2), stride=(2, 3), dilation=(1, 2))], (2, 9, 10), 1),
    "grouped": (lambda: [nn.Conv2d(4, 6, 3, groups=2)], (4, 6, 6), 2),
    "one channel": (lambda: [nn.Conv2d(1, 1, 3)], (1, 7, 7), 1),
    "one axis": (lambda: [nn.Conv1d(3, 4, 5, padding=2)], (3, 20), 1),
    "transposed": (lambda: [nn.ConvTranspose2d(2, 3, 3, stride=2)], (2, 4, 4), 1),
    "padded apart": (lambda: [nn.ZeroPad2d((1, 0, 2, 1)), nn.Conv2d(2, 3, 3)], (2, 5, 6), 1),
    "pooled before": (lambda: [nn.AvgPool2d(2), nn.Conv2d(2, 3, 3, padding=1)], (2, 8, 10), 1),
    "pooled after": (lambda: [nn.Conv2d(2, 3, 3), nn.AvgPool2d(2)], (2, 10, 8), 1),
}


def listed_counts(weights, shape, groups, parts):
    """Each part's bytes, inbound axons and route entries. `weights` is [receivers, senders]."""
    senders, receivers = np.split(parts, [weights.shape[1]])
    axons = np.arange(len(senders)).reshape(groups, shape[0] // groups, -1).swapaxes(1, 2)
    counts = np.zeros((3, parts.max() + 1), int)
    for part in range(parts.max() + 1):
        slots = (senders == part).sum() + np.arange((receivers == part).sum())
        rows = set()
        for axon in axons.reshape(-1, axons.shape[2]):
            row = weights[receivers == part][:, axon]
            reached = slots[row.any(1)]
            if len(reached):
                rows.add((tuple(reached - reached[0] % OFFSETS), tuple(row[row.any(1)].round(9).ravel())))
                counts[:2, part] += 1  # An axon takes a byte.
                counts[2, np.unique(senders[axon])] += 2
        index_bits = max([3, *(int(indices[-1]).bit_length() for indices, _ in rows)])
        counts[0, part] += sum(LAYOUT.row_bits(len(row), 8 + index_bits) // 8 - 1 for _, row in rows)
    return counts


@pytest.mark.parametrize("name", WINDOWS)
@pytest.mark.parametrize("run_length", [1, 7, 60, 1000])
def test_any_assignment_counts_as_its_listed_rows_do(name, run_length):
    torch.manual_seed(0)
    layers, shape, groups = WINDOWS[name]
    model = nn.Sequential(*layers(), nn.ReLU())
    graph = graph_of(model, shape)
    jacobian = torch.autograd.functional.jacobian(model[:-1].double(), torch.ones(1, *shape).double())
    runs = np.random.default_rng(0).integers(3, size=graph.num_nodes)
    result = torchhgp.evaluate(graph, runs.repeat(run_length)[: graph.num_nodes], CHIP, share_kernels=True)
    weights = jacobian.reshape(-1, np.prod(shape)).numpy()
    expected = listed_counts(weights, shape, groups, result.assignment.numpy())
    assert [result.memory.tolist(), result.inbound.tolist(), result.routes.tolist()] == expected.tolist()


def residual_classifier(**keywords):
    torch.manual_seed(0)
    layers = nn.Conv2d(2, 4, 3, padding=1), nn.ReLU(), Residual(4), nn.Flatten(), nn.Linear(100, 7), nn.ReLU()
    return graph_of(nn.Sequential(*layers), (2, 5, 5), **keywords)


@pytest.mark.parametrize("external_inputs", [False, True])
def test_skips_and_dense_layers_stay_listed_beside_kernels_that_are_stored_once(external_inputs):
    graph = residual_classifier(external_inputs=external_inputs)
    chip = Chip("once", sharing=KernelSharing())
    result = torchhgp.evaluate(graph, [0] * graph.num_nodes, chip, share_kernels=True)
    assert result.memory.tolist() == [9 * (2 * 4 + 4 * 4 + 4 * 4) + 100 + 700]
    assert result.inbound.tolist() == [3 * 25 + 100 + 100]
    assert result.routes.tolist() == [(2 if external_inputs else 3) * 25 + 100 + 100]


def test_a_prediction_takes_a_shared_synapse_at_its_own_cost():
    graph = torchhgp.from_module(
        nn.Sequential(nn.Conv1d(1, 2, 2), nn.ReLU(), nn.Flatten(), nn.Linear(6, 5), nn.ReLU()),
        torch.ones(1, 1, 4),
        rates=1.0,
    )
    sharing = KernelSharing(synapse_time=2, synapse_energy=3)
    chip = replace(CHIP, costs=Costs(synapse_time=10, synapse_energy=100), sharing=sharing)
    result = torchhgp.evaluate(graph, [0] * graph.num_nodes, chip, share_kernels=True)
    assert (result.step_time, result.step_energy) == (12 * 2 + 30 * 10, 12 * 3 + 30 * 100)


def test_convolutions_survive_files_and_pickles(tmp_path):
    graph = residual_classifier()
    graph.save(tmp_path / "net.npz")
    assert len(graph.bundles.convolutions) == 3
    for copy in (
        torchhgp.load(tmp_path / "net.npz"),
        pickle.loads(pickle.dumps(graph)),
        graph.split_fan_in(50),
    ):
        assert copy.bundles.convolutions == graph.bundles.convolutions
    assert graph.split_fan_in(20).bundles.convolutions == graph.bundles.convolutions[:1]


def test_a_file_whose_convolution_leaves_its_layers_is_damaged(tmp_path):
    graph = residual_classifier()
    wrong = graph.bundles.convolutions[0]._replace(first_receiver=1)
    torchhgp.Hypergraph(graph.bundles._replace(convolutions=(wrong,)), graph.populations).save(
        tmp_path / "a.npz"
    )
    with pytest.raises(torchhgp.InputError, match="a convolution is malformed"):
        torchhgp.load(tmp_path / "a.npz")


def test_layers_that_are_also_joined_in_another_way_share_nothing():
    class Flipped(nn.Module):
        def __init__(self):
            super().__init__()
            self.convolution, self.neurons = nn.Conv2d(2, 2, 3, padding=1), nn.ReLU()

        def forward(self, x):
            return self.neurons(self.convolution(x) + x.flip(3))

    result = torchhgp.partition(graph_of(Flipped(), (2, 5, 5)), "loihi1", share_kernels=True)
    assert "No kernel is shared" in str(result)
