import csv

import numpy as np
import pytest

from torchhgp import InputError
from torchhgp.bundles import Population
from torchhgp.formats.partitions import read_partition, write_partition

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
    ],
)
def test_files_as_people_save_them_give_the_clean_parts(tmp_path, text):
    assert read_text(tmp_path, text).tolist() == PARTS.tolist()


def test_rows_follow_the_names_in_any_order(tmp_path):
    assert read_text(tmp_path, 'node,part\n1,10\n@a,2\n"#b",0\n', names=NAMES).tolist() == PARTS.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n", "line 2: the file has 2 part ids, but the graph has 3 nodes"),
        ("0\n1\n1\n\n0\n", "line 5: the file has 4 part ids"),
        ("0\n-1\n1\n", "line 2: '-1' is not a part id"),
        ("0\n1.5\n1\n", "line 2: '1.5' is not a part id"),
        ("x\n1\n1\n", "line 1: 'x' is not a part id"),
        ("0 1 1\n", "line 1: this line has 3 values"),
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
