import io
import sys

import numpy as np
import pytest

from tests.scoring.layers import dense_layers
from torchhgp import Constraints, Hypergraph, evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def test_the_figure_shows_sizes_traffic_and_names_as_text(pyplot):
    result = evaluate(
        dense_layers({r"$\nonsense$": (4,), "out": (3,)}), [0, 0, 0, 1, 1, 2, 2], Constraints(3)
    )
    figure = result.plot()
    figure.savefig(io.BytesIO())
    fill, traffic, layers = figure.axes
    assert [bar.get_height() for bar in fill.patches] == [3, 2, 2]
    assert traffic.images[0].get_array().tolist() == result.traffic().to_dense().tolist()
    assert [label.get_text() for label in layers.get_yticklabels()] == [r"$\nonsense$", "out"]


@pytest.mark.parametrize(("num_parts", "limits"), [(0, "small"), (1, Constraints()), (2500, "loihi1")])
def test_any_number_of_parts_can_be_drawn(num_parts, limits, pyplot):
    nodes = np.arange(num_parts)
    figure = evaluate(Hypergraph.from_synapses(nodes, nodes[::-1]), nodes, limits).plot()
    figure.savefig(io.BytesIO())
    noun = "core" if limits == "loihi1" else "part"
    assert figure.get_suptitle().startswith(f"{num_parts:,} {noun}")


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install matplotlib.*"plot" extra'):
        evaluate(Hypergraph.from_edges([(0, 1)]), [0, 1]).plot()
