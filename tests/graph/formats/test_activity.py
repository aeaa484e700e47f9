import numpy as np
import pytest
from scipy import sparse

from torchhgp import InputError
from torchhgp.graph.formats.activity import read_rates, read_spikes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RATES = [0.5, 0.0, 12.25]
SPIKES = np.array([[0, 1, 0], [2, 0, 0]], np.uint8)


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n0\n12.25\n",
        "# from run 7\n5.0e-01\r\n0\r\n1.225e+01",
        "Rate (Hz)\n0,5\n0\n12,25\n",
        "0.5, 0, 12.25\n",
        "0,5;0;12,25\n",
        "neuron;firing rate\nc;12,25\na;0,5\nb;0\n",
        "c\t12.25\na\t0.5\nb\t0\n",
        ",name,type,mean_rate\n0,c,E,12.25\n1,a,I,0.5\n2,b,E,0\n",
    ],
)
def test_rates_as_people_save_them(tmp_path, text):
    (tmp_path / "rates.txt").write_text(text)
    assert read_rates(tmp_path / "rates.txt", 3, ("a", "b", "c")).tolist() == RATES


@pytest.mark.parametrize(("shape", "dtype"), [((3,), "f4"), ((1, 3), ">f8"), ((3, 1), "f2")])
def test_rates_from_an_array(tmp_path, shape, dtype):
    np.save(tmp_path / "rates.npy", np.array(RATES, dtype).reshape(shape))
    rates = read_rates(tmp_path / "rates.npy", 3)
    assert (rates.tolist(), rates.dtype, type(rates)) == (RATES, np.float64, np.ndarray)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n2\n", "line 2: the file has 2 rates, but the graph has 3 nodes"),
        ("1\n-2\n3\n", "line 2: '-2' is not a rate"),
        ("nan\n2\n3\n", "line 1: 'nan' is not a rate"),
        ("0,5\n0,25\n1,5\n", "line 2: .* decimal comma"),
        ("1e290\n1e290\n0\n", "add up to more than 1e.290"),
        (np.ones(4), r"shape \(4,\), but the graph has 3 nodes"),
        (np.array([1, np.inf, 1]), "node 1: inf is not a rate"),
        (np.array(["a", "b", "c"]), "real numbers"),
        (np.array([1, None, 2]), "holds Python objects"),
    ],
)
def test_bad_rates_are_refused_with_the_cause(tmp_path, content, message):
    path = tmp_path / "rates.npy"
    path.write_text(content) if isinstance(content, str) else np.save(path, content)
    with pytest.raises(InputError, match="rates.npy.*" + message):
        read_rates(path, 3)


def test_dense_spikes_are_mapped_and_not_loaded(tmp_path):
    np.save(tmp_path / "spikes.npy", SPIKES)
    spikes = read_spikes(tmp_path / "spikes.npy")
    assert isinstance(spikes, np.memmap) and not spikes.flags.writeable
    assert np.array_equal(spikes, SPIKES)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_spikes_stay_sparse(tmp_path, kind):
    sparse.save_npz(tmp_path / "spikes.npz", kind(SPIKES))
    spikes = read_spikes(tmp_path / "spikes.npz")
    assert spikes.format == "csr" and np.array_equal(spikes.toarray(), SPIKES)


def test_bad_spike_files_are_refused_with_the_cause(tmp_path):
    np.save(tmp_path / "batch.npy", SPIKES[None])
    (tmp_path / "cut.npy").write_bytes((tmp_path / "batch.npy").read_bytes()[:-2])
    np.savez(tmp_path / "dense.npz", spikes=SPIKES)
    np.savez(tmp_path / "stray.npz", format="csr", shape=[1, 3], data=[1], indices=[7], indptr=[0, 1])
    np.savetxt(tmp_path / "text.npy", SPIKES)
    causes = {
        "batch.npy": r"shape \(1, 2, 3\)",
        "cut.npy": "truncated",
        "dense.npz": "archive of dense arrays",
        "stray.npz": "damaged sparse matrix",
        "text.npy": "no .npy file",
        "none.npy": "does not exist",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            read_spikes(tmp_path / name)
