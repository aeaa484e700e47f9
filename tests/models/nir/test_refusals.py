import h5py
import nir
import numpy as np
import pytest

from tests.models.nir.networks import chain, lif, linear, source
from torchhgp import Error, InputError, UnsupportedModelError, from_nir


@pytest.fixture
def path(tmp_path):
    nir.write(tmp_path / "net.nir", chain(source(4), linear(4, 3), lif(3)))
    return tmp_path / "net.nir"


def test_the_broken_published_file_names_the_missing_node(shared_data):
    with pytest.raises(InputError, match=r"subgraph\.nir.*names the node 'lif'.*'lif1'"):
        from_nir(shared_data / "nir" / "braille_noDelay_bias_zero_subgraph.nir")


@pytest.mark.parametrize("kept", [0, 5, 600, -100])
def test_truncated_files_are_refused_by_name(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"net\.nir.*truncated"):
        from_nir(path)


@pytest.mark.parametrize(
    "entry",
    ["node", "node/type", "node/edges", "node/nodes", "node/nodes/lif/type", "node/nodes/linear/weight"],
)
def test_a_half_written_file_is_called_so(path, entry):
    with h5py.File(path, "r+") as file:
        del file[entry]
    with pytest.raises(InputError, match="half written") as refusal:
        from_nir(path)
    assert "''" not in str(refusal.value)


def test_what_a_failed_write_leaves_is_called_half_written(path):
    with pytest.raises(TypeError):
        nir.write(path, chain(source(4), nir.Linear(np.ones((3, 4)), metadata={"note": None}), lif(3)))
    with pytest.raises(InputError, match="half written"):
        from_nir(path)


def test_another_kind_of_hdf5_file_is_described(path):
    with h5py.File(path, "w") as file:
        file.create_group("edges")
    with pytest.raises(InputError, match=r"no NIR graph.*'edges'"):
        from_nir(path)


def test_missing_files_and_other_objects_are_refused(tmp_path):
    for thing in (tmp_path / "none.nir", tmp_path, 3, None, lif(3)):
        with pytest.raises(InputError):
            from_nir(thing)


def test_each_missing_or_garbled_entry_loads_or_is_refused(path):
    original, names, refused = path.read_bytes(), [], 0
    with h5py.File(path) as file:
        file.visit(names.append)
    for name in names:
        for value in (None, "text", -1, np.zeros((0, 2)), np.full((2, 2, 2), np.nan), h5py.Empty("f")):
            path.write_bytes(original)
            with h5py.File(path, "r+") as file:
                del file[name]
                if value is not None:
                    file[name] = value
            try:
                assert from_nir(path).num_synapses == (0 if name == "node/edges" else 12)
            except Error as error:
                assert "net.nir" in str(error)
                refused += 1
    assert refused > len(names)


def test_sizes_past_the_limits_are_refused_before_any_allocation(path):
    with pytest.raises(InputError, match="limit"):
        from_nir(chain(source(10**5, 10**5, 10**5), lif()))
    with h5py.File(path, "r+") as file:
        del file["node/nodes/linear/weight"]
        file.create_dataset("node/nodes/linear/weight", (10**9, 10**3), "f4", chunks=(10, 10))
    with pytest.raises(InputError, match="limit"):
        from_nir(path)


def test_deep_and_endless_nesting_are_refused(path):
    graph = chain(source(3), lif(3))
    for _ in range(32):
        graph = chain(source(3), graph)
    assert from_nir(graph).num_synapses == 3
    with pytest.raises(InputError, match="32 deep"):
        from_nir(chain(source(3), graph))
    with h5py.File(path, "r+") as file:
        file["node/nodes/again"] = file["node"]
    with pytest.raises(InputError, match="32 deep"):
        from_nir(path)


def test_links_out_of_the_file_are_not_followed(path):
    with h5py.File(path, "r+") as file:
        file["node/nodes/other"] = h5py.ExternalLink("other.nir", "/node")
    with pytest.raises(InputError, match="is a link"):
        from_nir(path)


def test_shapes_that_do_not_fit_name_the_node():
    with pytest.raises(InputError, match=r"'linear' takes 5 values.*\(4,\)"):
        from_nir(chain(source(4), linear(5, 3), lif(3)))
    with pytest.raises(InputError, match=r"'lif' has parameters of the shape \(2,\)"):
        from_nir(chain(source(4), linear(4, 3), lif(2)))


def test_a_loop_without_neurons_is_refused():
    graph = chain(source(3), linear(3, 3), lif(3))
    graph.edges.append(("linear", "linear"))
    with pytest.raises(UnsupportedModelError, match="no neuron"):
        from_nir(graph)
