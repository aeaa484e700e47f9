import copy
import pickle

import numpy as np
import pytest
import torch

from tests.graph.formats.graphs import assert_same, edges_of, random_graph
from torchhgp import Hypergraph, InputError
from torchhgp.graph.bundles import Population

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")

PRE, POST, RATES = [2, 0, 0, 2, 2], [1, 2, 1, 2, 1], [0.5, 9, 0.25]
EDGES = [([0], [1, 2], 0.5), ([2], [1, 2], 0.25)]
MATRIX = [[0, 3, -1], [0, 0, 0], [0, 0.5, 2]]
ARRAYS = {
    "list": list,
    "tuple": tuple,
    "iterator": iter,
    "float64": lambda values: np.array(values, float),
    "objects": lambda values: np.array(values, object),
    "big-endian": lambda values: np.array(values, ">f4"),
    "reversed": lambda values: np.array(values[::-1])[::-1],
    "read-only": lambda values: np.broadcast_to(values, len(values)),
    "strided": lambda values: torch.tensor(values).repeat_interleave(2)[::2],
    "gradient": lambda values: torch.tensor(values, dtype=torch.float32, requires_grad=True),
    "bfloat16": lambda values: torch.tensor(values, dtype=torch.bfloat16),
    "scalars": lambda values: list(torch.tensor(values, dtype=torch.float32, requires_grad=True)),
}
STORED = [0, 0, 1, 2, 2, 2, 1, 1], [1, 2, 0, 1, 2, 2, 1, 1], [3.0, -1, 0, 1, 1, 1, 4, -4]
MATRICES = {
    "list": lambda: MATRIX,
    "boolean": lambda: np.array(MATRIX) != 0,
    "transposed": lambda: torch.tensor(MATRIX).T.contiguous().T,
    "parameter": lambda: torch.nn.Parameter(torch.tensor(MATRIX)),
    "csc": lambda: torch.tensor(MATRIX).to_sparse_csc(),
    "bsr": lambda: torch.tensor(MATRIX).to_sparse_bsr((3, 3)),
    "coo with zeros and repeats": lambda: torch.sparse_coo_tensor(STORED[:2], STORED[2], requires_grad=True),
    "csr with zeros": lambda: torch.sparse_coo_tensor(STORED[:2], STORED[2]).to_sparse_csr(),
    "scipy": lambda: pytest.importorskip("scipy.sparse").coo_array((STORED[2], STORED[:2])),
}


def test_attributes_count_each_pin_once():
    graph = Hypergraph.from_edges(
        [(0, [2, 1, 1, 0]), ({3, 1}, range(2)), (None, torch.tensor(4)), ([], torch.tensor([]))],
        weights=[1, 2, 0, 4],
        node_sizes=[1, 0, 2, 1, 1, 7],
    )
    assert edges_of(graph) == [([0], [0, 1, 2], 1), ([1, 3], [0, 1], 2), ([], [4], 0), ([], [], 4)]
    assert (graph.num_nodes, graph.num_edges, graph.num_pins, graph.num_synapses) == (6, 4, 9, 6)
    assert (graph.sources.layout, graph.destinations.shape) == (torch.sparse_csr, (4, 6))
    assert (graph.populations, graph.node_names, graph.node_sizes.tolist()) == ({}, None, [1, 0, 2, 1, 1, 7])
    assert repr(graph) == "Hypergraph(num_nodes=6, num_edges=4, num_pins=9, device='cpu')"


@pytest.mark.parametrize("kind", ARRAYS)
def test_any_kind_of_array_will_do(kind):
    array = ARRAYS[kind]
    assert edges_of(Hypergraph.from_synapses(array(PRE), array(POST), rates=array(RATES))) == EDGES
    edges = [(array(sources), array(destinations)) for sources, destinations, _ in EDGES]
    graph = Hypergraph.from_edges(edges, weights=array([0.5, 0.25]), node_sizes=array([1, 1, 1]))
    assert edges_of(graph) == EDGES


@pytest.mark.parametrize("name", [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)])
def test_any_integer_type_will_do(name):
    graph = Hypergraph.from_synapses(np.array([127], name), torch.tensor([0], dtype=getattr(torch, name)))
    assert (edges_of(graph), graph.num_nodes) == ([([127], [0], 1)], 128)


@pytest.mark.parametrize("kind", MATRICES)
def test_a_synapse_is_an_entry_that_is_not_zero(kind):
    assert edges_of(Hypergraph.from_adjacency(MATRICES[kind](), rates=RATES)) == EDGES


@pytest.mark.parametrize("graph", [random_graph, lambda _: Hypergraph.from_edges([])])
def test_from_csr_undoes_the_attributes(graph):
    graph = graph(0)
    assert_same(Hypergraph.from_csr(graph.sources, graph.destinations, weights=graph.weights), graph)


def test_rates_or_num_nodes_may_add_isolated_neurons():
    assert Hypergraph.from_synapses([0], [1], rates=[1, 1, 1]).num_nodes == 3
    assert Hypergraph.from_synapses([], [], num_nodes=np.int8(4)).num_nodes == 4


def test_nothing_is_shared_with_the_caller():
    pins = torch.eye(2).to_sparse_csr()
    weights, sizes = np.array([1.0, 2.0]), torch.tensor([3, 4])
    graph = Hypergraph.from_csr(pins, pins, weights=weights, node_sizes=sizes)
    for side in (pins, graph.sources, graph.destinations):
        side.col_indices().zero_()
        side.crow_indices().zero_()
    for array in (weights, sizes, graph.weights, graph.node_sizes):
        array[:] = 0
    graph.populations["layer"] = None
    assert edges_of(graph) == [([0], [0], 1), ([1], [1], 2)]
    assert (graph.node_sizes.tolist(), graph.populations) == ([3, 4], {})


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda graph: pickle.loads(pickle.dumps(graph)), lambda graph: graph.to("cpu")]
)
def test_copies_keep_everything(clone):
    graph = Hypergraph(
        random_graph(0).bundles, {"all": Population(0, 30, (5, 6))}, node_names=[*map(str, range(30))]
    )
    again = clone(graph)
    assert_same(again, graph)
    assert (again.populations, again.node_names) == (graph.populations, graph.node_names)
    assert again._weights.data_ptr() == again.bundles.weights.ctypes.data


def test_tensors_follow_the_device():
    graph = random_graph(0).to("meta")
    assert {graph.device.type, graph.weights.device.type, graph.node_sizes.device.type} == {"meta"}
    assert_same(graph.to("cpu"), random_graph(0))


def csr(offsets, columns):
    return torch.sparse_csr_tensor(offsets, columns, [1.0] * len(columns), (2, 2), check_invariants=False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Hypergraph([(0, 1)]), "from_edges"),
        (lambda: Hypergraph.from_edges(7), "must yield pairs"),
        (lambda: Hypergraph.from_edges([(0, 1), (0, 1, 2)]), "Edge 1 is not a pair"),
        (lambda: Hypergraph.from_edges([{0, 1}]), "Edge 0 is not a pair"),
        (lambda: Hypergraph.from_edges([(0, 1), (0, [1, -2])]), r"Edge 1: destinations\[1\] is -2"),
        (lambda: Hypergraph.from_edges([(0.5, 1)]), r"Edge 0: sources\[0\] is 0.5"),
        (lambda: Hypergraph.from_edges([("a", 1)]), "holds text"),
        (lambda: Hypergraph.from_edges([(0, [[1, 2]])]), "one-dimensional"),
        (lambda: Hypergraph.from_edges([(0, 1), (0, np.array([True, False]))]), "booleans"),
        (lambda: Hypergraph.from_edges([(0, 2**70)]), "Node ids are whole numbers from 0"),
        (lambda: Hypergraph.from_edges([(0, 3)], num_nodes=3), "node 3, but num_nodes is 3"),
        (lambda: Hypergraph.from_edges([(0, 3)], node_sizes=[1]), "the length of node_sizes is 1"),
        (lambda: Hypergraph.from_edges([], num_nodes=-1), "num_nodes must be"),
        (lambda: Hypergraph.from_edges([], num_nodes=10**12), "the limit is"),
        (lambda: Hypergraph.from_edges([(0, 1)], weights=[1, 2]), "weights has 2 values, but there are 1"),
        (lambda: Hypergraph.from_edges([(0, 1)], weights=[-1]), r"weights\[0\] is -1"),
        (lambda: Hypergraph.from_edges([(0, 1)], weights=np.inf), r"weights\[0\] is inf"),
        (lambda: Hypergraph.from_edges([(0, 1)], weights=[1j]), "complex"),
        (lambda: Hypergraph.from_edges([(0, 1)], weights=1e308), "Scale them down"),
        (lambda: Hypergraph.from_edges([(0, 1)], node_sizes=[1, 0.5]), r"node_sizes\[1\] is 0.5"),
        (lambda: Hypergraph.from_edges([(0, 1)], node_sizes=2**53), "Scale them down"),
        (lambda: Hypergraph.from_synapses([0], [1, 2]), "pre has 1 ids and post has 2"),
        (lambda: Hypergraph.from_synapses(np.uint64([2**63]), [1]), r"pre\[0\] is 9223372036854775808"),
        (lambda: Hypergraph.from_synapses(np.float32([2**24 + 1]), [1]), "float32 rounds"),
        (lambda: Hypergraph.from_synapses(torch.tensor([257]).bfloat16(), [1]), "bfloat16 rounds"),
        (lambda: Hypergraph.from_synapses(PRE, POST, rates=[1] * 5), "one for each synapse"),
        (lambda: Hypergraph.from_synapses(PRE, POST, rates=[1, np.nan, 1]), r"rates\[1\] is nan"),
        (lambda: Hypergraph.from_adjacency(np.ones((2, 3))), "2 × 3"),
        (lambda: Hypergraph.from_adjacency([[1], [1, 2]]), "not a regular array"),
        (lambda: Hypergraph.from_adjacency(np.ones(3)), "two dimensions"),
        (lambda: Hypergraph.from_adjacency([[np.nan]]), "NaN"),
        (lambda: Hypergraph.from_adjacency(csr([0, 1, 2], [0, 2])), "column 2"),
        (lambda: Hypergraph.from_adjacency(csr([0, 3, 2], [0, 1])), "malformed"),
        (lambda: Hypergraph.from_adjacency(csr([0, 2], [0, 1])), "malformed"),
        (lambda: Hypergraph.from_csr(np.ones((1, 2)), np.ones((2, 2))), "edges × nodes"),
        (lambda: Hypergraph.from_edges([]).to("abacus"), "abacus"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
