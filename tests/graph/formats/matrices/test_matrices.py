import numpy as np
import pytest
import scipy.io
from scipy import sparse

from tests.graph.formats.graphs import assert_same, load_bytes
from torchhgp import Hypergraph, InputError, load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MATRIX = np.array([[0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 0], [1, 0, 0, 0]])
LETTERS = ("h", "i", "j", "k")  # as headings of a list, two of these would mean pre and post


def body(form, delimiter=",", cells=("0", "1")):
    lines = (delimiter.join(cells[each] for each in row) for row in MATRIX)
    return "".join(form.format(line, a=LETTERS[at], m=at, n=at + 1) + "\n" for at, line in enumerate(lines))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",h,i,j,k\n" + body("{a},{}"), LETTERS),
        ("Wiring of 2024\npre\\post;h;i;j;k\n" + body("{a};{}", ";", ("", "0,5")), LETTERS),
        ('"h" "i" "j" "k"\n' + body('"{a}" {}', " ", ("NA", "-2")), LETTERS),
        ("h,i,j,k\n" + body("{}", cells=("False", "True")), LETTERS),
        (",k,j,i,h\nh,0,1,1,0\ni,0,1,0,0\nj,0,0,0,0\nk,0,0,0,1\n", LETTERS),
        (",h,i,j,k\nh,0,1,1,0\ni,0,0,1,0\nj,,,,\nk,1\n", LETTERS),
        ("id,7,30,4,9\n7,0,2,1,0\n30,0,0,3,0\n4,0,0,0,0\n9,1,0,0,0\n", ("7", "30", "4", "9")),
        (",0,1,2,3\n" + body("{m},{}", cells=("0.0", "0.3")), None),
        ("0,1,2,3\n" + body("{}"), None),
        ('"","V1","V2","V3","V4"\n' + body('"{n}",{}'), None),
        ('"V1" "V2" "V3" "V4"\n' + body('"{n}" {}', " "), None),
        (body("{}", " ", ("0.000e+00", "1.000e+00")), None),
    ],
)
def test_a_matrix_in_a_table_is_read_as_one(tmp_path, text, names):
    with pytest.warns(UserWarning, match="read as an adjacency matrix, with a row for each pre"):
        guessed = load_bytes(tmp_path, "net.csv", text)
    for graph in (guessed, load(tmp_path / "net.csv", format="matrix")):
        assert_same(graph, Hypergraph.from_adjacency(MATRIX))
        assert graph.node_names == names


def test_a_wide_matrix_of_weights_is_read_as_one(tmp_path):
    weights = np.random.default_rng(0).normal(size=(80, 80)).clip(0)
    np.savetxt(tmp_path / "net.csv", weights, delimiter=",")
    with pytest.warns(UserWarning, match="adjacency matrix"):
        assert_same(load(tmp_path / "net.csv"), Hypergraph.from_adjacency(weights))


def test_a_pivot_table_may_lack_rows_and_have_totals(tmp_path):
    with pytest.warns(UserWarning) as said:
        graph = load_bytes(tmp_path, "net.csv", "pre,b,c,All\na,1,2,3\nb,,4,4\nAll,1,6,7\n")
    assert "totals are left out" in str(said[0].message)
    assert graph.node_names == ("a", "b", "c")
    assert_same(graph, Hypergraph.from_synapses([0, 0, 1], [1, 2, 2]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,1,0.5,2\n1,2,0.5,2\n2,3,0.5,2\n3,0,0.5,2\n", {}, "--pre-column.*--format matrix"),
        (",a,b,c\na,0,1,0\nb,#DIV/0!,0,1\nc,0,0,0\n", {}, "line 3: '#DIV/0!' is no entry"),
        ("0,1,1\n1,0,0\n", {"format": "matrix"}, "2 rows and 3 columns"),
        ("0,1\n1,x\n", {"format": "matrix"}, "line 2: 'x' is no entry"),
        (",a,a\na,0,1\nb,1,0\n", {"format": "matrix"}, "'a' as the label of 2 column"),
        ("", {"format": "matrix"}, "empty"),
        ("a\n", {"format": "matrix"}, "line 1: the file has only labels"),
        ("a\nb\nc\n", {"format": "matrix"}, "line 1: the file has only labels"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        load_bytes(tmp_path, "net.csv", text, **options)


@pytest.mark.parametrize("kind", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("matrix", [MATRIX, MATRIX * 0.5j, MATRIX + MATRIX.T, (MATRIX - MATRIX.T) / 2])
@pytest.mark.parametrize("name", ["net.mtx", "net.csv", "net.txt"])
def test_matrix_market_files_of_scipy_give_their_matrix(tmp_path, kind, matrix, name):
    with (tmp_path / name).open("wb") as file:
        scipy.io.mmwrite(file, kind(matrix))
    assert_same(load(tmp_path / name), Hypergraph.from_adjacency(matrix != 0))


def test_a_pattern_has_no_values_and_a_stored_zero_is_no_synapse(tmp_path):
    for field, entries in (("pattern", "3 3 1\n1 2\n"), ("real", "3 3 2\n1 2 -1\n2 3 0.0\n")):
        graph = load_bytes(
            tmp_path, "net.mtx", f"%%MatrixMarket matrix coordinate {field} general\n{entries}"
        )
        assert_same(graph, Hypergraph.from_synapses([0], [1], num_nodes=3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("real general\n2 3 0\n", "line 2: the matrix is 2 × 3"),
        ("real general\n2 2 2\n1 2 1\n", "line 3: the matrix has 1 entries.*promises 2"),
        ("real general\n2 2 1\n0 1 1\n", "line 3: '0' is not an index from 1 to 2"),
        ("real general\n2 2 1\n1 2\n", "line 3: .* has 3 values"),
        ("real general\n2 2 1\n1 2 nan\n", "line 3: 'nan' is no number"),
        ("real general\n", "line 1: .* its size"),
        ("real\n2 2 0\n", "line 1: .* no Matrix Market banner"),
    ],
)
def test_a_bad_matrix_market_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match="net.mtx, " + message):
        load_bytes(tmp_path, "net.mtx", "%%MatrixMarket matrix coordinate " + text)


def test_arrays_of_numpy_and_scipy_are_matrices_or_pairs(tmp_path):
    np.save(tmp_path / "dense.npy", MATRIX)
    np.save(tmp_path / "rows.npy", np.argwhere(MATRIX))
    np.save(tmp_path / "columns.npy", np.nonzero(MATRIX))
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csc_array(MATRIX))
    for path in tmp_path.iterdir():
        assert_same(load(path), Hypergraph.from_adjacency(MATRIX))


@pytest.mark.parametrize("shape", [(2, 2), (5, 3), (4,)])
def test_an_array_of_another_shape_is_refused(tmp_path, shape):
    np.save(tmp_path / "net.npy", np.ones(shape))
    with pytest.raises(InputError, match="neither plainly an adjacency matrix"):
        load(tmp_path / "net.npy")
