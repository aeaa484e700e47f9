import subprocess
import sys

import nir
import numpy as np
import pytest
import torch
import torch.nn.functional as F

from tests.models.nir.networks import chain, lif, linear, source
from tests.models.synapses import chained, counts, jacobian, matrix, shapes, wired
from torchhgp import InputError, from_nir

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Using padding")


@pytest.fixture(params=["object", "file"])
def read(request, tmp_path):
    def read(graph, **options):
        if request.param == "object":
            return from_nir(graph, **options)
        nir.write(tmp_path / "net.nir", graph, compression=None)
        return from_nir(tmp_path / "net.nir", **options)

    return read


@pytest.mark.parametrize(
    ("name", "expected", "onto_self", "fan_in"),
    [
        ("cnn_sinabs", (2312, 8970, 1_122_848), 0, 576),
        ("braille_noDelay_bias_zero", (12, 45, 2166), 38, 50),
        ("braille_noDelay_noBias_subtract", (12, 47, 2360), 40, 52),
        ("two_lif_neurons", (1, 2, 2), 0, 1),
        ("lif_norse", (1, 1, 1), 0, 1),
        ("lif_rockpool", (1, 1, 1), 0, 1),
    ],
)
def test_published_networks_have_their_known_counts(shared_data, name, expected, onto_self, fan_in):
    graph = from_nir(shared_data / "nir" / f"{name}.nir")
    edges, post = graph.destinations.to_sparse_coo().indices()
    assert counts(graph) == expected
    assert (graph.sources.col_indices()[edges] == post).sum() == onto_self
    assert post.bincount().max() == fan_in


@pytest.mark.parametrize("seed", range(12))
def test_convolution_and_pooling_equal_the_jacobian(read, seed):
    random = np.random.default_rng(seed)
    groups, kernel = int(random.integers(1, 3)), random.integers(1, 4, 2)
    stride, dilation = random.integers(1, 3, (2, 2)).tolist()
    padding = random.integers(0, 3, 2).tolist()
    if seed % 3 == 0:
        stride, padding = [1, 1], ("same", "valid")[seed % 2]
    weight = random.random((4, 2, *kernel), np.float32) * (random.random((4, 2, *kernel)) < 0.7)
    shape = (2 * groups, 9, 8)
    pool = (nir.SumPool2d, nir.AvgPool2d)[seed % 2](np.array([2, 1]), 2, np.array([1, 0]))
    convolution = nir.Conv2d(shape[1:], weight, stride, padding, dilation, groups, np.zeros(4))

    def reference(x):
        x = F.conv2d(x, torch.tensor(weight), None, stride, padding, dilation, groups)
        return F.avg_pool2d(x, (2, 1), 2, (1, 0))

    graph = read(chain(source(*shape), convolution, pool, lif()))
    assert np.array_equal(matrix(graph), chained(jacobian(reference, shape)))
    assert shapes(graph)["lif"] == reference(torch.ones(shape)).shape


def test_one_dimensional_convolution_scale_delay_and_flatten_fold_into_synapses(read):
    weight, scale = torch.rand(3, 2, 3), torch.tensor([[1.0], [0.0], [2.0]]).expand(3, 4)
    dense = torch.eye(12)[::2]
    layers = [
        nir.Conv1d(7, weight.numpy(), 2, 1, 1, 1, np.zeros(3)),
        nir.Scale(scale.numpy()),
        nir.Delay(np.ones((3, 4))),
        nir.Flatten({"input": np.array([3, 4])}, 0),
        nir.Affine(dense.numpy(), np.ones(6)),
    ]
    expected = jacobian(lambda x: (F.conv1d(x, weight, None, 2, 1) * scale).flatten(1) @ dense.T, (2, 7))
    assert np.array_equal(matrix(read(chain(source(2, 7), *layers, lif(6)))), chained(expected))


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [("I", 1), ("IF", 2), ("LI", 3), ("LIF", 4), ("CubaLI", 4), ("CubaLIF", 5), ("Threshold", 1)],
)
def test_every_kind_of_neuron_is_a_population(read, kind, parameters):
    neuron = getattr(nir, kind)(*[np.ones(3)] * parameters)
    assert counts(read(chain(source(4), linear(4, 3), neuron, linear(3, 2), lif(2)))) == (4, 5, 18)


def test_a_threshold_after_an_integrator_is_the_same_neuron(read):
    graph = chain(source(4), linear(4, 3), nir.I(np.ones(3)), nir.Threshold(np.ones(3)), linear(3, 2), lif())
    assert counts(read(graph)) == (4, 5, 18)


def test_last_weights_get_nodes(read):
    graph = read(chain(source(4), linear(4, 3), lif(3), linear(3, 2)))
    assert shapes(graph) == {"input": (4,), "lif": (3,), "output": (2,)}
    assert graph.num_synapses == 18


@pytest.mark.parametrize("batch", [(), (1,), (5,), (1, 1), (7, 2)])
@pytest.mark.parametrize("neurons", [(), (1,), (3,), (1, 3)])
def test_batch_axes_and_scalar_parameters_change_nothing(read, batch, neurons):
    graph = read(chain(source(*batch, 4), linear(4, 3), lif(*neurons)))
    assert shapes(graph) == {"input": (4,), "lif": (3,)}


@pytest.mark.parametrize("batch", [(), (1,), (5,)])
def test_batch_axes_are_not_flattened_into_neurons(read, batch):
    flatten = nir.Flatten({"input": np.array([*batch, 1, 2, 3])}, len(batch))
    graph = read(chain(source(*batch, 1, 2, 3), flatten, linear(6, 3), lif()))
    assert shapes(graph) == {"input": (1, 2, 3), "lif": (3,)}


def test_nested_recurrence_and_skips_are_numbered_in_signal_order(read):
    inner = chain(source(3), lif(3))
    inner.nodes["back"] = nir.Linear(1 - np.eye(3))
    inner.edges += [("lif", "back"), ("back", "lif")]
    nodes = {"a": lif(3), "z": chain(source(3), inner), "fc": linear(3, 3), "input": source(3)}
    edges = [("input", "a"), ("input", "z"), ("z", "fc"), ("fc", "a")]
    graph = read(nir.NIRGraph(nodes, edges, type_check=False))
    assert list(graph.populations) == ["input", "z.nirgraph.lif", "a"]
    blocks = {(0, 1): np.eye(3), (0, 2): np.eye(3), (1, 1): 1 - np.eye(3), (1, 2): 1}
    assert np.array_equal(matrix(graph), wired([3, 3, 3], blocks))


def test_layers_connected_to_nothing_keep_their_neurons(read):
    network = chain(source(4), linear(4, 3), lif(3))
    network.nodes |= {"alone": lif(2), "spare": linear(9, 9), "pool": nir.SumPool2d(2, 2, 0)}
    graph = read(network)
    assert shapes(graph) == {"input": (4,), "lif": (3,), "alone": (2,)}
    assert graph.num_synapses == 12


def convolution(inputs, outputs, side, kernel=(3, 3), groups=1):
    weight = np.ones((outputs, inputs // groups, *kernel))
    return nir.Conv2d(side and (side, side), weight, 1, 0, 1, groups, np.zeros(outputs))


def test_pooling_that_weights_follow_can_be_a_population(read):
    pool = nir.SumPool2d(2, 2, 0)
    network = chain(source(1, 6, 6), pool, convolution(1, 2, 3, (2, 2)), pool, lif())
    assert shapes(read(network)) == {"input": (1, 6, 6), "lif": (2, 1, 1)}
    graph = read(network, pooling="neurons", rates={"sumpool2d": 0.5})
    assert shapes(graph) == {"input": (1, 6, 6), "sumpool2d": (1, 3, 3), "lif": (2, 1, 1)}
    assert graph.num_synapses == 36 + 9 * 2
    assert graph.weights[36:].tolist() == [0.5] * 9


@pytest.mark.parametrize(
    "layers",
    [
        [nir.Linear(np.array([[1.0], [0], [0]]) * np.ones(4)), lif(3)],
        [linear(4, 3), nir.Scale(np.array([2.0, 0, 0])), lif(3)],
        [linear(4, 3), nir.CubaLIF(*[np.ones(3)] * 5, w_in=np.array([-1.0, 0, 0]))],
        [
            linear(4, 3),
            nir.CubaLI(*[np.ones(3)] * 2, np.array([1.0, 1, 0]), np.ones(3), np.array([1.0, 0, 1])),
        ],
        [linear(4, 3), nir.IF(np.array([np.inf, 0, 0]), np.ones(3))],
    ],
)
def test_a_factor_of_zero_cuts_synapses_unless_zeros_are_kept(read, layers):
    network = chain(source(4), *layers)
    assert np.array_equal(matrix(read(network)), wired([4, 3], {(0, 1): np.ones((4, 1)) * [1, 0, 0]}))
    assert counts(read(network, zeros="keep")) == (4, 3, 12)


def test_a_layer_that_lets_nothing_pass_is_named(read):
    network = chain(source(4), nir.Linear(np.zeros((3, 4))), lif(3))
    with pytest.warns(UserWarning, match=r"'linear' multiplies all of its input by zero.*keep"):
        assert read(network).num_synapses == 0


@pytest.mark.parametrize("placeholder", [(1,), (1, 1), (), (-1,), (0,)])
@pytest.mark.parametrize(
    ("layers", "shape"),
    [
        ([linear(6, 5), lif(5)], (6,)),
        ([lif(), linear(6, 5), lif()], (6,)),
        ([nir.Scale(np.ones(6)), lif(6)], (6,)),
        ([chain(source(1), linear(6, 5)), lif()], (6,)),
        ([convolution(2, 3, 5), lif()], (2, 5, 5)),
        ([nir.Flatten({"input": np.array([2, 3, 3])}, 0), linear(18, 5), lif()], (2, 3, 3)),
    ],
)
def test_a_placeholder_input_takes_its_shape_from_what_follows(read, placeholder, layers, shape):
    graph = read(chain(source(*placeholder), *layers))
    assert shapes(graph)["input"] == shape
    assert np.array_equal(matrix(graph), matrix(from_nir(chain(source(*shape), *layers))))


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    "stored", [[0], [0, 0, 0], [0, 0, 0, 0], [-1, -1, -1], [0, 2, 4, 4], np.zeros((2, 4, 4))]
)
def test_shapes_that_early_exporters_left_as_zeros_are_worked_out(read, stored, start):
    flatten = nir.Flatten({"input": np.array([2, 4, 4])}, start)
    flatten.input_type = {"input": np.array(stored)}
    first = convolution(1, 2, 6)
    first.input_shape = np.zeros(2)
    graph = read(chain(source(1, 6, 6), first, lif(), flatten, linear(32, 3), lif()))
    assert counts(graph) == (36, 35, 32 * 9 + 32 * 3)


def test_an_open_batch_axis_is_no_neurons(read):
    assert counts(read(chain(source(-1, 4), linear(4, 3), lif(3)))) == (4, 3, 12)


def test_shapes_that_nir_infers_wrongly_are_no_fault(read):
    grouped, oblong = convolution(4, 4, 5, groups=2), convolution(1, 2, 5, (3, 1))
    assert shapes(read(nir.NIRGraph.from_list(grouped, type_check=False)))["input"] == (4, 5, 5)
    assert shapes(read(nir.NIRGraph.from_list(oblong, type_check=False)))["output"] == (2, 3, 5)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (convolution(2, 2, 3), r"'conv2d_1' declares .*\(3, 3\), but \(6, 6\) reaches"),
        (
            nir.Flatten({"input": np.array([2, 3, 3])}, 0),
            r"'flatten' declares .*\(2, 3, 3\), but \(2, 6, 6\)",
        ),
        (nir.Output(np.array([2, 3, 3])), "'output' declares"),
        (chain(source(2, 3, 3), lif()), "'nirgraph.input' declares"),
    ],
)
def test_the_trace_of_dropped_pooling_is_named(read, last, message):
    network = nir.NIRGraph.from_list(source(1, 8, 8), convolution(1, 2, 8), lif(), last, type_check=False)
    with pytest.warns(UserWarning, match=message + ".*pooling") as said:
        read(network)
    assert len(said) == 1


def test_a_later_misfit_names_the_dropped_pooling_too(read):
    flatten = nir.Flatten({"input": np.array([1, 2, 2])}, 0)
    with pytest.raises(InputError, match=r"'linear' takes 4 values.*Earlier, the Flatten node 'flatten'"):
        read(chain(source(1, 4, 4), flatten, linear(4, 2), lif()))


def test_a_placeholder_that_nothing_resolves_is_refused():
    for first in (nir.SumPool2d(2, 2, 0), convolution(1, 2, None)):
        with pytest.raises(InputError, match="placeholder"):
            from_nir(chain(source(1), first, lif()))


@pytest.mark.parametrize("options", [{"pooling": "max"}, {"zeros": True}])
def test_unknown_choices_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        from_nir(chain(source(2), lif()), **options)


def test_rates_and_external_inputs():
    network = chain(source(2), linear(2, 3), lif(3), linear(3, 1), lif(1))
    assert from_nir(network, rates=0.5).weights.tolist() == [0.5] * 5
    graph = from_nir(network, rates={"lif": torch.tensor([0.0, 2, 3])}, external_inputs=True)
    assert graph.weights.tolist() == [1, 1, 0, 2, 3]
    assert graph.node_sizes.tolist() == [0, 0, 1, 1, 1, 1]
    assert graph.sources.crow_indices().tolist() == [0, 0, 0, 1, 2, 3]
    assert graph.num_synapses == 9


@pytest.mark.parametrize(
    ("rates", "message"),
    [({"fif": 1}, "'input', 'lif'"), ({"lif": [1, 2]}, "shape"), (-1, "zero or more"), ([1, 2], "dict")],
)
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(InputError, match=message):
        from_nir(chain(source(2), linear(2, 3), lif(3)), rates=rates)


def test_each_reader_imports_only_what_it_needs():
    code = (
        "import sys, torchhgp; torchhgp.from_nir;"
        "assert not {'nir', 'h5py', 'torchhgp.models.tracing'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
