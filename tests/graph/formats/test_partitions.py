import csv

import numpy as np
import pytest

from torchhgp import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.formats.partitions import read_fixed, read_partition, write_partition

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PARTS = np.array([2, 0, 10])
LAYERS = {"=in,put": Population(0, 1, (1,)), "fc": Population(1, 3, (1, 2))}
NAMES = ("@a", "#b", "1")


def read_text(folder, text, name="parts.txt", names=None):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return read_partition(folder / name, 3, names)


def test_a_plain_file_has_one_id_a_line(tmp_path):
    write_partition(tmp_path / "net.part.11", PARTS, LAYERS, NAMES)
    assert (tmp_path / "net.part.11").read_text() == "2\n0\n10\n"


@pytest.mark.parametrize(
    ("layers", "names", "rows"),
    [
        (LAYERS, None, [["0", "'=in,put", "0", "2"], ["1", "fc", "0", "0"], ["2", "fc", "1", "10"]]),
        ({}, NAMES, [["'@a", "", "0", "2"], ["#b", "", "1", "0"], ["1", "", "2", "10"]]),
    ],
)
def test_a_table_gives_node_population_index_and_part_and_no_formula(tmp_path, layers, names, rows):
    write_partition(tmp_path / "parts.CSV", PARTS, layers, names)
    found = list(csv.reader((tmp_path / "parts.CSV").read_text().splitlines()))
    assert found == [["node", "population", "index", "part"], *rows]


@pytest.mark.parametrize("name", ["parts", "parts.txt.gz", "parts.csv", "parts.tsv.gz"])
@pytest.mark.parametrize(
    ("layers", "written", "known"), [(LAYERS, None, None), ({}, NAMES, NAMES), ({}, NAMES, None)]
)
def test_our_own_files_read_back(tmp_path, name, layers, written, known):
    write_partition(tmp_path / name, PARTS, layers, written)
    parts = read_partition(tmp_path / name, 3, known)
    assert (parts.tolist(), parts.dtype) == (PARTS.tolist(), np.int64)


@pytest.mark.parametrize("name", ["parts", "parts.csv"])
def test_the_empty_partition_reads_back(tmp_path, name):
    write_partition(tmp_path / name, PARTS[:0])
    assert read_partition(tmp_path / name, 0).tolist() == []


@pytest.mark.parametrize(
    "text",
    [
        "% from hMETIS, k = 11\r\n2 \r\n\r\n\t0 # second\r\n10",
        "2.000000000000000000e+00\n0.0\n1e1\n",
        "2\r\n0\r\n10\r\n".encode("utf-16"),
        "% café\n2\n0\n10\n".encode("cp1252"),
        "Part\n2\n0\n10\n",
        '"2",\n"0",\n"10",\n',
        "Mapping\nPART;Node\n10;2\n2,0;0\n0;1\n",
        "2 0 10\n",
        "% k = 11, seed 0\n2,0,10",
        "2;0;10;\n",
        "[2, 0, 10]",
        "[ 2  0\n 10]\n",
        "tensor([ 2,  0, 10])\n",
        "2 10\n0 2\n1 0\n",
        "# node part\n2 10\n0 2\n1 0\n",
        "# part node\n10 2\n2 0\n0 1\n",
        ",0\n2,10\n0,2\n1,0\n",
        ",part\n2,10\n0,2\n1,0\n",
        ",neuron,core\n0,2,10\n1,0,2\n2,1,0\n",
        "index,id,part\n2,0,2\n0,1,0\n1,2,10\n",
        "vertex,block\n3,10\n1,2\n2,0\n",
        "colour,neuron\n10,2\n2,0\n0,1\n",
        '"x"\n"1" 2\n"2" 0\n"3" 10\n',
        '"","x"\n"1",2\n"2",0\n"3",10\n',
        '"id" "part"\n"1" 2 10\n"2" 0 2\n"3" 1 0\n',
    ],
)
def test_files_as_people_save_them_give_the_clean_parts(tmp_path, text):
    assert read_text(tmp_path, text).tolist() == PARTS.tolist()


@pytest.mark.parametrize(
    "heading", ["node", "neuron", "ID", "index", "Neuron No.", "node_id", "bodyId", "name", ""]
)
@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("2,10\n0,2\n1,0\n", None),
        ('1,10\n@a,2\n"#b",0\n', NAMES),
        ("30.0,10\n50.0,2\n4.0,0\n", ("50", "4", "30")),
    ],
)
def test_rows_follow_their_ids_in_any_order_under_any_usual_heading(tmp_path, heading, rows, names):
    assert read_text(tmp_path, f"{heading},part\n{rows}", names=names).tolist() == PARTS.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Zelle,part\n2,10\n0,2\n1,0\n", "'Zelle' lists each node once"),
        ("name,part\nc,2\na,0\nb,10\n", "'name' does not list the graph's nodes"),
        ("layer,neuron,part\nin,0,2\nfc,0,0\nfc,1,10\n", "'neuron', 'layer' do not list .* node order"),
        ("y,x,part\n0,0,2\n0,1,0\n1,0,10\n", "'y', 'x' do not list .* node order"),
    ],
)
def test_a_guess_at_the_order_of_rows_is_announced(tmp_path, text, message):
    with pytest.warns(UserWarning, match=message):
        assert read_text(tmp_path, text).tolist() == PARTS.tolist()


@pytest.mark.parametrize(
    "text", ["id,neuron,part\n0,1,0\n1,0,1\n2,2,1\n", "id,core,block\n0,1,0\n1,0,1\n2,2,1\n"]
)
def test_rival_columns_are_refused(tmp_path, text):
    with pytest.raises(InputError, match="several columns"):
        read_text(tmp_path, text)


def test_an_unknown_column_among_several_is_not_guessed_to_hold_the_nodes(tmp_path):
    with pytest.raises(InputError, match="'slot' lists each node once"):
        read_text(tmp_path, "layer,slot,part\nin,2,0\nin,0,0\nin,1,0\n")


def test_ids_without_parts_or_of_another_graph_are_refused(tmp_path):
    with pytest.raises(InputError, match="only the column 'neuron'"):
        read_text(tmp_path, "neuron\n0\n2\n1\n")
    with pytest.raises(InputError, match="line 2: 'x' is no node"):
        read_text(tmp_path, "name,part\nx,0\ny,1\nz,1\n", names=NAMES)


def test_a_line_may_be_longer_than_a_table_s_row(tmp_path):
    parts = np.arange(300_000) % 1000
    np.savetxt(tmp_path / "parts", parts[None], "%d")
    assert np.array_equal(read_partition(tmp_path / "parts", len(parts)), parts)


@pytest.mark.parametrize("text", ["-1\n3\n-1\n", "-1 3 -1\r\n", "node,fixed\n1,3\n0,-1\n2,-1\n"])
def test_a_fix_file_marks_free_nodes_with_minus_one(tmp_path, text):
    (tmp_path / "net.fix").write_text(text)
    fixed = read_fixed(tmp_path / "net.fix", 3)
    assert (fixed.tolist(), fixed.dtype) == ([-1, 3, -1], np.int64)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-1\n0\n", "line 2: the file has 2 part ids, but the graph has 3 nodes"),
        ("", "line 1: the file has 0 part ids"),
        ("-1\n-2\n0\n", "line 2: '-2' is not a part id.* -1 for a free node"),
    ],
)
def test_a_bad_fix_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "net.fix").write_text(text)
    with pytest.raises(InputError, match="net.fix, " + message):
        read_fixed(tmp_path / "net.fix", 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n", "line 2: the file has 2 part ids, but the graph has 3 nodes"),
        ("0\n1\n1\n\n0\n", "line 5: the file has 4 part ids"),
        ("0\n-1\n1\n", "line 2: '-1' is not a part id"),
        ("0\n1.5\n1\n", "line 2: '1.5' is not a part id"),
        ("x\n1\n1\n", "line 1: 'x' is not a part id"),
        ("0 1 1 0\n", "line 1: the file has 4 part ids"),
        ("0 1 1\n0\n1\n", "line 1: this line has 3 values"),
        ("0\n2\n0\n10\n", "line 4: .* heading that pandas adds"),
        ("neuron,part\n0,1\n2,1\n2,0\n", "line 4: node '2' is on line 3 too"),
        ("neuron,part\nn0,1\nn2,1\nn1,0\n", "line 2: 'n0' is no node"),
        ("id,part\n0,1\n7,1\n2,0\n", "line 3: '7' is no node"),
        ("population,index,part\nfc,1,0\nin,0,1\nfc,0,2\n", "line 4: node '0' is on line 3 too"),
        ("0,1\n0,1\n2,0\n", "line 2: node '0' is on line 1 too"),
        ("node,part\n0,1\n1,1\n0,2\n", "line 4: node '0' is on line 2 too"),
        ("node,index,part\n1,0,1\n2,1,1\n3,2,2\n", "line 4: '3' is no node of the graph"),
        ("node,part\n0,1\n1,\n2,2\n", "line 3: an empty cell is not a part id"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match="parts.txt, " + message):
        read_text(tmp_path, text)


def test_a_partition_never_takes_the_name_of_a_network(tmp_path):
    with pytest.raises(InputError, match="network's file"):
        write_partition(tmp_path / "net.snn", PARTS)
