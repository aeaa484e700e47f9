import pickle

import numpy as np
import pytest

from tests.scoring.layers import dense_layers
from torchhgp import InputError, evaluate


def in_blocks():
    """A layer of 2 × 3 × 5 in blocks of 2 × 2 × 3, which are cut short at both far ends."""
    conv = np.broadcast_to(np.array([[0, 1], [1, 2]]).repeat(2, 0).repeat(3, 1)[:3, :5], (2, 3, 5))
    result = evaluate(dense_layers({"conv": (2, 3, 5), "out": (4,)}), [*conv.ravel(), 2, 2, 2, 2], "loihi1")
    result.block_shapes = {"conv": (2, 2, 3), "out": (4,)}
    return result


def test_the_boxes_of_the_cores_cover_each_layer_once():
    result = pickle.loads(pickle.dumps(in_blocks()))
    assert result.boxes()[2] == [("conv", np.s_[0:2, 2:3, 3:5]), ("out", (np.s_[0:4],))]
    for mapped in (result, result.place(pinned={0: 77})):
        layers = {name: cores.numpy() for name, cores in mapped.by_population().items()}
        for core, boxes in mapped.boxes().items():
            for name, slices in boxes:
                assert (layers[name][slices] == core).all()
                layers[name][slices] = -1
        assert all((cores == -1).all() for cores in layers.values())


def test_print_and_the_report_give_the_blocks(tmp_path):
    assert "5 blocks, 1.7 a core: 2x2x3 for 'conv', 4 for 'out'." in str(in_blocks())
    in_blocks().report(tmp_path / "report.html")
    assert "conv[0:2, 2:3, 3:5], out[0:4]" in (tmp_path / "report.html").read_text("utf-8")


def test_a_free_mapping_has_no_boxes():
    result = evaluate(dense_layers({"a": (2,), "b": (2,)}), [0, 1, 0, 1])
    assert result.block_shapes is None
    with pytest.raises(InputError, match="blocks=True"):
        result.boxes()
