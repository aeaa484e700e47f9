"""What print, the page and the plot say on time, layers, relays and the mesh."""

import io
import pickle
import re

import numpy as np
import pytest

import torchhgp
from tests.placing.parts import grid, one_node_a_part
from tests.results.reports.test_page import HOSTILE, Page, report_of
from tests.scoring.layers import dense_layers
from torchhgp import Chip, Constraints, Costs, Hypergraph, InputError, Mesh, Placement, evaluate
from torchhgp.results.reports import colours
from torchhgp.results.reports.layer_costs import layer_costs
from torchhgp.results.reports.mesh_picture import LEGEND, mesh_picture

COSTS = Costs(synapse_time=1e-6, barrier_time=2e-6, synapse_energy=1e-9)
LAYERS = dense_layers({"in": (4,), "hidden": (3,), "out": (2,)})
PARTS = [0, 0, 0, 0, 1, 1, 1, 2, 2]


def test_a_prediction_says_what_it_rests_on_and_what_bounds_the_time(tmp_path):
    chip = Chip("mine", costs=COSTS, mesh=Mesh(3, 3))
    means = evaluate(LAYERS, PARTS, chip)
    assert (means.step_time, means.step_energy) == pytest.approx((14e-6, 18e-9))
    assert str(means).splitlines()[1:] == [
        "Predicted: 14 us and 18 nJ a step, from mean rates, all 1: every neuron spikes in every step.",
        "Core 1 bounds the time, mostly with synaptic operations.",
    ]
    recorded = evaluate(LAYERS.with_spikes(np.ones((5, 9))), PARTS, chip).place(pinned={1: 8})
    for text in (str(recorded), recorded._repr_html_(), Page(report_of(recorded, tmp_path)).text):
        assert "a step, from 5 recorded steps." in text
        assert "Core 8 bounds the time" in text


def test_a_chip_with_no_costs_predicts_nothing(tmp_path):
    result = evaluate(LAYERS, PARTS, "truenorth")
    assert (result.step_time, result.step_energy) == (None, None)
    assert "redicted" not in str(result) + report_of(result, tmp_path)


def test_a_chips_name_stays_text(tmp_path, pyplot):
    result = evaluate(LAYERS, PARTS, Chip(HOSTILE + r"$\nonsense$", costs=COSTS, mesh=Mesh(2, 2)))
    for mapped in (result, result.place()):
        for page in (Page(report_of(mapped, tmp_path)), Page(mapped._repr_html_())):
            assert "script" not in page.tags
            assert HOSTILE in page.text
        mapped.plot().savefig(io.BytesIO(), dpi=20)


def test_each_layer_has_its_cores_its_binding_limit_and_its_packets(tmp_path):
    result = evaluate(LAYERS, [0, 0, 0, 0, 1, 1, 2, 2, 2], Constraints(8, max_synapses=10))
    assert layer_costs(result._outcome) == {
        "in": (4, 0, 0, 1, "max_size", 0.5, 8),
        "hidden": (3, 12, 4, 2, "max_synapses", pytest.approx(26 / 30), 2),
        "out": (2, 6, 3, 1, "max_synapses", 1, 0),
    }
    assert "hidden|3|12|4|2|max_synapses, 87%|2|20%" in Page(report_of(result, tmp_path)).text


def test_the_page_compares_only_with_a_valid_mapping(tmp_path):
    graph = Hypergraph.from_edges([(0, 2), (1, 3)])
    halved = evaluate(graph, [0, 1, 0, 1], Constraints(2, max_routes=1))
    assert "Cores|this mapping|2|in order|3|" in Page(report_of(halved, tmp_path)).text
    graph = Hypergraph.from_edges([(0, 2), (1, 3)], node_sizes=[2, 2, 1, 1])
    text = Page(report_of(evaluate(graph, [0, 1, 0, 1], Constraints(3, max_parts=2)), tmp_path)).text
    assert "no valid mapping to compare with: there are 3 parts, and max_parts is 2" in text
    assert "less traffic" not in text


def test_relays_are_counted_with_what_they_ask_of_the_chip(tmp_path):
    graph = LAYERS.split_fan_in(3)
    result = evaluate(graph, np.zeros(graph.num_nodes))
    assert result.num_relays == graph.num_nodes - 9 > 0
    for text in (str(result), Page(report_of(result, tmp_path)).text):
        assert f"{result.num_relays} relays added" in text
        assert "graded spikes, and arrive a step late" in text


def test_a_limit_on_work_is_shown_without_rounding_noise(tmp_path):
    graph = Hypergraph.from_edges([(0, 1), (2, 1), (3, 1)], weights=0.1)
    result = evaluate(graph, [0, 1, 0, 0], Constraints(max_work=0.3))
    assert str(result).splitlines()[2].split() == ["max_work", "0.3", "0.3", "100%", "0.15"]
    html = report_of(result, tmp_path)
    assert "0.30000" not in html
    assert 'class="over"' not in html


def test_the_mesh_shows_each_link_on_the_path_in_its_own_lane():
    result = one_node_a_part([0], [1], 2)
    outcomes = (Placement(result, Mesh(2, 2), cores, dead=[1])._outcome for cores in ([0, 3], [3, 0]))
    there, back = (mesh_picture(each.placed, each.links) for each in outcomes)
    (_, left, top), (_, right, bottom) = there.labels
    x, y, darkest = (left + right) / 2, (top + bottom) / 2, colours.ramp()[-1]
    spots = {
        "east": (x, top + 9),
        "south": (right - 9, y),
        "west": (x, bottom - 9),
        "north": (left + 9, y),
        "west at the top": (x, top - 9),
    }
    for drawn, loaded in ((there, ["east", "south"]), (back, ["west", "north"])):
        assert [
            way for way, (x, y) in spots.items() if (drawn.pixels[int(y), int(x)] == darkest).all()
        ] == loaded
        assert (drawn.pixels[int(bottom), int(left)] == LEGEND["dead"]).all()


@pytest.mark.parametrize(
    "mesh",
    [
        Mesh(900, 900),
        Mesh(1, 1, cores_per_tile=40),
        Mesh(3000, 1),
        Mesh(9, 7, cores_per_tile=3, chips=(3, 4)),
    ],
)
def test_any_mesh_is_drawn_in_a_small_page(mesh, tmp_path):
    placement = Placement(grid(3, 3), mesh, np.linspace(0, mesh.num_cores - 1, 9).astype(int))
    assert len(html := report_of(placement, tmp_path)) < 300_000
    assert "The mesh" in html


def test_a_tradeoff_is_plotted_by_rising_cores(pyplot):
    results = [evaluate(LAYERS, parts, Chip("mine", costs=COSTS)) for parts in (PARTS, [0] * 9)]
    time, energy = torchhgp.plot_tradeoff(results).axes
    assert time.lines[0].get_xydata().ravel() == pytest.approx([1, 20e-6, 3, 14e-6])
    assert energy.lines[0].get_ydata() == pytest.approx([18e-9] * 2)
    with pytest.raises(InputError, match="chip with costs"):
        torchhgp.plot_tradeoff([evaluate(LAYERS, PARTS)])


def test_a_mapping_for_time_opens_with_its_time_and_its_gain_in_time(tmp_path):
    graph = dense_layers({"in": (200,), "out": (200,)})
    found = torchhgp.partition(graph, "loihi1", objective="time", preset="fast")
    speedup = evaluate(graph, [0] * 400, "loihi1").step_time / found.step_time
    for result in (found, pickle.loads(pickle.dumps(found)).place()):
        result.report(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text("utf-8")
        cards = re.findall(r"<span>(.*?)</span><strong>.*?</strong><small>(.*?)</small>", page)
        assert cards[0][0] == "predicted time a step"
        assert cards[1] == ("against filling cores in order", f"{round(speedup, 1):g}× less time")
        assert "more traffic" not in page
        assert re.match(r"\d+ cores on .*, a predicted .* a step, connectivity", str(result))
