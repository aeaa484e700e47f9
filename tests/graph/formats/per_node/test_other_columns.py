"""No column of a table changes its meaning in silence, and some tables may leave nodes out."""

import numpy as np
import pytest
import torch

from torchhgp import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.formats.activity import read_rates, read_spikes
from torchhgp.graph.formats.partitions import read_fixed, read_partition, read_placement

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAYERS = {"in": Population(0, 2, (2,)), "3": Population(2, 6, (2, 2))}
NAMES = ("a", "b", "c", "d", "e", "f")
FIXED = [-1, 2, -1, -1, 0, -1]


@pytest.fixture
def read(tmp_path):
    """Read a file for a graph of six nodes. In its text, a space stands for a line feed."""

    def read(reader, text, names=None, layers=LAYERS):
        (tmp_path / "table.csv").write_text(text.replace(" ", "\n") + "\n")
        return reader(tmp_path / "table.csv", 6, names, populations=layers).tolist()

    return read


def rows(header, *columns):
    return " ".join([header, *(",".join(map(str, cells)) for cells in zip(*columns, strict=True))])


@pytest.mark.parametrize("heading", ["chip", "Tile", "chip_id", "boardNo", "tile_x"])
@pytest.mark.parametrize("places", [[0, 0, 0, 1, 1, 1], "AAABBB", [0, "0.0", 0, "1.0", 1, 1]])
def test_cores_that_are_counted_on_each_chip_are_different_parts(read, heading, places):
    with pytest.warns(UserWarning, match=f"'{heading}'.* 4 parts"):
        parts = read(read_partition, rows(f"node,{heading},core", range(6), places, [0, 0, 1, 1, 0, 0]))
    assert parts in ([0, 0, 1, 3, 2, 2], [2, 2, 3, 1, 0, 0])


def test_chips_and_tiles_count_together_and_need_no_node_column(read):
    with pytest.warns(UserWarning, match="'chip' and 'tile'"):
        parts = read(read_partition, rows("chip,tile,core", [0, 0, 0, 1, 1, 1], [0, 0, 1, 0, 1, 1], [0] * 6))
    assert parts == [0, 0, 1, 2, 3, 3]


def test_cores_that_are_counted_over_all_chips_keep_their_numbers(read):
    cores = [0, 0, 5, 128, 128, 130]
    assert read(read_partition, rows("node,chip,core", range(6), [0, 0, 0, 1, 1, 1], cores)) == cores


@pytest.mark.parametrize("heading", ["Baustein", "x", "layer"])
def test_any_other_column_in_which_the_cores_start_again_gets_a_warning(read, heading):
    text = rows(f"node,{heading},core", range(6), [7, 7, 7, 8, 8, 8], [0, 0, 1, 0, 0, 1])
    with pytest.warns(UserWarning, match=f"'{heading}' is ignored"):
        read(read_partition, text)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("type", "EIEIEI"),
        ("offset", [0, 1, 0, 2, 3, 1]),
        ("rate", [1, 2] * 3),
        ("block", "ppqppq"),
        ("y", "kkkkkk"),
    ],
)
def test_a_harmless_column_gets_none(read, heading, cells):
    parts = [0, 0, 1, 0, 0, 1]
    assert read(read_partition, rows(f"node,{heading},part", range(6), cells, parts)) == parts


def test_a_second_column_of_values_that_differs_is_named(read):
    with pytest.warns(UserWarning, match="several columns of parts.*'part' is read.*'core'"):
        assert read(read_partition, rows("part,core", [0, 0, 0, 1, 1, 1], [0, 0, 1, 1, 2, 2]))[2] == 0
    with pytest.warns(UserWarning, match="several columns of rates.*'rate' is read.*'Hz'"):
        assert read(read_rates, rows("rate,Hz", [0.5] * 6, [500] * 6)) == [0.5] * 6


def test_a_placement_is_read_from_its_cores_and_never_renumbered(read):
    assert (
        read(read_placement, rows("part,core", [0, 0, 0, 1, 1, 1], [9, 9, 9, 4, 4, 4])) == [9] * 3 + [4] * 3
    )
    with pytest.raises(InputError, match=r"'chip'.*whole mesh"):
        read(read_placement, rows("chip,core", [0, 0, 0, 1, 1, 1], range(6)))


@pytest.mark.parametrize(
    "text",
    [
        "population,index,part 3,0,12 3,1,13 3,2,14 3,3,15 in,0,10 in,1,11",
        "index,layer,core 3,3,15 1,in,11 0,3,12 0,in,10 2,3,14 1,3,13",
        "Layer,Neuron,part 3.0,1,12 3.0,2,13 3.0,3,14 3.0,4,15 in,1,10 in,2,11",
        ",layer,neuron,part 0,3,0,12 1,3,1,13 2,3,2,14 3,3,3,15 4,in,0,10 5,in,1,11",
        "index,layer,idx,part 0,3,0,12 1,3,1,13 2,3,2,14 3,3,3,15 4,in,0,10 5,in,1,11",
        "layer,node,part 3,0,12 3,1,13 3,2,14 3,3,15 in,0,10 in,1,11",
        "layer,neuron,part 3,2,12 3,3,13 3,4,14 3,5,15 in,0,10 in,1,11",
        "layer,part 3,12 3,13 3,14 3,15 in,10 in,11",
    ],
)
def test_layers_may_come_in_any_order(read, text):
    assert read(read_partition, text) == list(range(10, 16))


def test_layers_overrule_the_numbering_of_another_tool(read):
    text = rows(
        "node,layer,index,part", range(6), [*"3333", "in", "in"], [0, 1, 2, 3, 0, 1], [2, 3, 4, 5, 0, 1]
    )
    with pytest.warns(UserWarning, match="'node' numbers the nodes in another order"):
        assert read(read_partition, text) == list(range(6))


def test_a_synapse_lists_populations_are_found_by_name(read):
    names = ("I/0", "E/0", "E/1", "I/1", "E/2", "I/2")
    assert read(read_fixed, "population,index,part E,2,0 E,0,2", names, layers=None) == FIXED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("layer,index,part fc,0,0 fc,1,0 fc,2,0 fc,3,0 x,0,1 x,1,1", "'layer'.*node order"),
        ("layer,y,x,part in,0,0,0 in,0,1,3 3,0,0,1 3,1,0,1 3,0,1,2 3,1,1,2", "'y', 'x'.*node order"),
        ("index,part 0,0 1,0 2,0 3,0 0,1 1,1", "'index'.*node order"),
    ],
)
def test_an_order_that_cannot_be_checked_gets_a_warning(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(read_partition, text)


@pytest.mark.parametrize(
    "text",
    [
        "node,part 4,0 1,2",
        "neuron;core 1;2 4;0",
        "4,0 1,2",
        "id,target 4,0 1,2",
        ",0 1,2 4,0",
        ",node,fixed 0,1,2 1,4,0",
        "layer,index,part 3,2,0 in,1,2",
        "node,part 0, 1,2 2, 3, 4,0 5,",
        "0, 1,2 2, 3, 4,0 5,",
        "node,part 0,NA 1,2.0 2,nan 3,free 4,0 5,-",
        " 2   0 ",
        'fixed "" 2 "" "" 0 ""',
        "[None,2,None,None,0,None]",
        rows("node,part,fixed", range(6), [1] * 6, FIXED),
        rows("pinned,node,core", ["", 2, "", "", 0, ""], range(6), [1] * 6),
        rows("node,part,fixed", range(6), [1, 2, 1, 1, 0, 1], [each >= 0 for each in FIXED]),
        rows("node,part,is_locked", range(6), [1, 2, 1, 1, 0, 1], ["", "x", "", "", "x", ""]),
    ],
)
def test_nodes_that_are_left_out_blank_or_not_flagged_are_free(read, text):
    assert read(read_fixed, text) == FIXED


def test_free_nodes_in_other_forms(read, tmp_path):
    assert read(read_fixed, "name,part e,0 b,2", NAMES) == FIXED
    assert read(read_fixed, "id,part 1,0 5,2", ("9", "5", "0", "4", "1", "7")) == FIXED
    assert read(read_fixed, "4,0") == [-1, -1, -1, -1, 0, -1]
    with pytest.warns(UserWarning, match="5 lines for 6 nodes"):
        assert read(read_fixed, " 2   0") == FIXED
    np.save(tmp_path / "fixed.npy", np.where(np.array(FIXED) < 0, np.nan, FIXED))
    assert read_fixed(tmp_path / "fixed.npy", 6).tolist() == FIXED


@pytest.mark.parametrize(
    "text", ["neuron,rate 4,0.5 1,2", "4,0.5 1,2", "layer,index,Hz in,1,2 3,2,0.5", "node;rate 0; 1;2 4;0,5"]
)
def test_neurons_that_are_left_out_are_silent(read, text):
    assert read(read_rates, text) == [0, 2, 0, 0, 0.5, 0]


def test_rates_that_stop_early_may_be_a_cut_file(read):
    with pytest.warns(UserWarning, match="stops after 2 of the 6 nodes.*truncated"):
        assert read(read_rates, "node,rate 0,1 1,2") == [1, 2, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_partition, "node,part 4,0 1,2", "2 part ids, but the graph has 6"),
        (read_partition, rows("chip,core", [0, "", 1, 1, 1, 1], [0] * 6), "line 3: the cell under 'chip'"),
        (
            read_partition,
            "layer,index,part 3,0,0 3,1,0 in,0,0 in,1,0 in,2,0 in,3,0",
            "line 6: '2' is no neuron",
        ),
        (read_partition, rows("chip,core", [0, "NaN", 1, 1, 1, 1], [0] * 6), "under 'chip' is 'NaN'"),
        (
            read_partition,
            "layer,index,part 3,0,0 3,1,0 3,2,0 3,3,0 IN,0,1 IN,1,1",
            "line 6: 'IN' is no layer",
        ),
        (read_partition, "layer,part 3,0 3,0 in,0 in,0 in,0 in,0", "neurons of each layer"),
        (
            read_fixed,
            rows("part,fixed", [0, 0, 1, 1, 2, 2], [1, 0, 0, 0, 0, 1]),
            "may say which rows of 'part'",
        ),
        (read_fixed, rows("part,fixed", [0, 0, 1, 1, 2, 2], [1, "", "", "", "", 1]), "write yes and no"),
        (read_fixed, "0 1 1", "3 part ids.*columns node and part"),
        (read_fixed, "node,part 6,0", "line 2: '6' is no node"),
        (read_fixed, "node,part 1,0 1,1", "line 3: node '1' is on line 2 too"),
        (read_fixed, "node,part 1,0 #N/A,1", "line 3: .* spreadsheet's error"),
        (read_fixed, "layer,index,part in,0,0 fc,1,1", "line 3: 'fc' is no layer.*'in', '3'"),
        (read_fixed, "layer,index,part fc,0,0", "'fc' is no layer"),
        (read_fixed, "layer,neuron,part 3,2,0", "within each layer, or within the whole graph"),
        (read_rates, ",rate 0,1 1,2", "2 rates, but the graph has 6"),
        (read_rates, "type,rate E,1 I,2", "2 rates, but the graph has 6"),
        (read_rates, "node,rate 0, 4,", "no row has a rate"),
    ],
)
def test_a_table_in_doubt_is_refused_with_the_cause(read, reader, text, message):
    with pytest.raises(InputError, match=message):
        read(reader, text)


def test_one_unknown_name_does_not_turn_the_others_into_ids(read):
    with pytest.raises(InputError, match="'2' is no node"):
        read(read_rates, "id,rate 1,0.5 2,0.5", ("9", "5", "0", "4", "1", "7"))


@pytest.mark.parametrize("reader", [read_spikes, lambda path: read_rates(path, 6)])
def test_a_saved_tensor_is_told_how_to_be_saved(tmp_path, reader):
    torch.save(torch.ones(6), tmp_path / "values.pt")
    with pytest.raises(InputError, match=r"PyTorch file.*numpy\.save"):
        reader(tmp_path / "values.pt")
