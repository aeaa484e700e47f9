import csv
import gzip

import numpy as np
import pytest

from tests.graph.formats.graphs import assert_same, edges_of, load_bytes
from torchhgp import Hypergraph, InputError, load
from torchhgp.graph.formats.text import table

RATED = [([0], [1, 2], 0.5), ([2], [1], 1.25)]
UNRATED = [([0], [1, 2], 1.0), ([2], [1], 1.0)]


@pytest.mark.parametrize(
    "text",
    [
        "0,1,0.5\n0,2,0.5\n2,1,1.25\n",
        "2,1,1.25\n0,2,.5\n0,1,5e-1\n0,1,0.50",
        "PRE,Post,rAtE\n0,1,0.5\n0,2,0.5\n2,1,1.25\n",
        "Rate (Hz),target_id,sourceId\n0.5,1,0\n0.5,2,0\n1.25,1,2\n",
        "My network, run 7\nExported,2024-01-01\n,,\npre,post,rate\n0,1,0.5\n\n,,\n0,2,0.5\n2,1,1.25\n",
        "My network,,\n0,1,0.5\n0,2,0.5\n2,1,1.25\n",
        "pre;post;rate\n0;1;0,5\n0;2;0,5\n2;1;1,25\n",
        "sep=;\n0;1;0,5\n0;2;0,5\n2;1;1,250\n",
        "0;1;0.5\n0;2;0.5\n2;1;1.25\n",
        "pre\tpost\trate\n0\t1\t0,5\n0\t2\t0,5\n2\t1\t1,25\n",
        "pre  post rate\n0 1   0.5\n0\t2 0.5\n 2 1 1.25 \n",
        "pre|post|rate\n0|1|0.5\n0|2|0.5\n2|1|1.25\n",
        '"pre","post","rate"\n"0","1","0,5"\n "0" , "2","0,5"\n2,1,"1,25"\n',
        "0,\t1,\t0.5\t\n0,\t2,\t0.5 \n2,\t1,\t1.25\n",
        "0.0,1.0,0.5\n0.000e+00,02,0.5\n+2,1.000,1.25\n",
        ',pre,post,weight,rate,x\n0,0,1,-3,.5,a;b\n1,0,2,7,.5\n2,2,1,0,1.25,"x,\n""y"""\n',
        "# top\npre,post,rate # columns\n0,1,0.5 # first\n% more\n  # inset\n0,2,0.5\n2,1,1.25 #x\n",
        "# post,pre,rate\n1,0,0.5\n2,0,0.5\n1,2,1.25\n",
        "pre,post,rate\n0,1,0.5\n0,2,\npre,post,rate\n2,1,1.25,,\n",
        "# a long preamble\n" * 500 + "\n" * 500 + "pre,post,rate\n0,1,0.5\n0,2,0.5\n2,1,1.25\n",
    ],
)
def test_lists_as_people_save_them_give_the_clean_graph(tmp_path, text):
    graph = load_bytes(tmp_path, "net.csv", text)
    assert (edges_of(graph), graph.num_nodes, graph.node_names) == (RATED, 3, None)


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n0,2 #note\n2,1",
        "pre,post,weight\n0,1,0.3\n0,2,-2\n2,1,0\n",
        "# pre post weight\n0,1,0.3\n0,2,-2\n2,1,0\n",
        "pre_type,pre_root_id,post_root_id,post_rate\nE,0,1,3\nE,0,2,4\nI,2,1,3\n",
    ],
)
def test_only_the_rate_of_pre_is_a_rate(tmp_path, text):
    assert edges_of(load_bytes(tmp_path, "net.csv", text)) == UNRATED


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("AVAL,RIM\nAVAL,DA 1\nDA 1,RIM\n", ("AVAL", "RIM", "DA 1")),
        (
            'Source,Target\n"a,""b""", 007\n"a,""b""",cell #7 # note\ncell #7,007\n',
            ('a,"b"', "007", "cell #7"),
        ),
        ("pre,post\nb,7\nb,\u00e9\ne\u0301,7\n", ("b", "7", "é")),
        ("neuron0,neuron1\nneuron0,neuron2\nneuron2,neuron1\n", ("neuron0", "neuron1", "neuron2")),
        (
            "720575940621039145,720575940621039146\n720575940621039145,200326126\n200326126,720575940621039146",
            ("720575940621039145", "720575940621039146", "200326126"),
        ),
    ],
)
def test_names_are_numbered_as_they_first_appear(tmp_path, text, names):
    graph = load_bytes(tmp_path, "net.csv", text)
    assert (edges_of(graph), graph.node_names) == (UNRATED, names)


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        (
            "x,b,a,r\n9,1,0,0.5\n9,2,0,0.5\n9,1,2,1.25",
            {"pre_column": "A", "post_column": "b", "rate_column": "r"},
            RATED,
        ),
        ("9,1,0,0.5\n9,2,0,0.5\n9,1,2,1.25", {"pre_column": 3, "post_column": "2", "rate_column": 4}, RATED),
        ("b,a\n1,0\n2,0\n1,2", {"pre_column": 2, "post_column": 1}, UNRATED),
        ("0,1,7\n0,2,8\n2,1,9", {"pre_column": 1, "post_column": 2}, UNRATED),
        ("pre,post,weight\n0,1,0.5\n0,2,0.5\n2,1,1.25", {"rate_column": "weight"}, RATED),
        ("50,7\n50,1.5\n1.5,7", {"names": True}, UNRATED),
    ],
)
def test_keywords_say_what_the_file_does_not(tmp_path, text, options, edges):
    assert edges_of(load_bytes(tmp_path, "net.csv", text, **options)) == edges


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: no synapse"),
        ("0,1,0.5\n\n0,2,0.7\n", "line 3: neuron '0' has two rates: 0.7 here, and 0.5 on line 1"),
        ("0,1,0.5\n1,2,\n", "line 2: neuron '1' has no rate"),
        ("0,1,1\n1,2,-1\n", "line 2: the rate is '-1'"),
        ("0,1,1\n1,2,nan\n", "line 2: the rate is 'nan'"),
        ("0,1,1\n1,2,1e999\n", "line 2: the rate is '1e999'"),
        ("0,1\n1,-2\n", "line 2: '-2' is not a neuron id"),
        ("0,1\n1,2.5\n", "line 2: '2.5' is not a neuron id"),
        ("0,1\n1,2\n2,O\n", "line 3: 'O' is not a neuron id"),
        ("0,1\n1,99999999999\n", "line 2: '99999999999' is not a neuron id.* names=True"),
        ("0;1\n1;1.000\n", "line 2: '1.000' is not a neuron id"),
        ("7.20576E+17,7.20577E+17\n", "line 1: '7.20576E.17' is not a neuron id"),
        ("0,1\n2\n", "line 2: post is an empty cell"),
        ("a,b\nTotal,\n", "line 2: post is an empty cell.* the row, 'Total'"),
        pytest.param(f"0,1,{'1' * 500_000}x\n", "line 1: the rate is '1111", id="a very long number"),
        ("a,b\nNA,c\n", "line 2: pre is 'NA'"),
        ("0,1\n#N/A,2\n", "line 2: this row starts like a comment"),
        ("a,#1\n#1,b\n", "line 2: this row starts like a comment"),
        ("a\nb,c\n", "line 1: .* is one cell"),
        ("pre,post,rate\n0,1,0,5\n", "line 2: this row has 4 cells"),
        ("0,1,0,5\n", "line 1: .* 4 columns.*--pre-column"),
        ("b,a\n0,1\n", "line 1: .* looks like a header.*--pre-column"),
        ("Neuron 1,Neuron 2\nAVA,AVB\n", "line 1: .* looks like a header"),
        ("pre_id,pre_name,post\n0,a,1\n", "several columns for 'pre'"),
        ('0,1,"1,234"\n', "line 1: '1,234' is ambiguous"),
        ("0;1;0,5\n1;2;1.234\n", "line 2: '1.234' is ambiguous"),
        ('pre,post\n0,1\n"1,2\n3,4\n', "line 3: a quote is never closed"),
        ('pre,post,note\n0,1,"a\n1,2,"b"\n', "line 2: a quote closes in the middle"),
    ],
)
def test_doubtful_lists_are_refused_with_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match="net.csv.*" + message):
        load_bytes(tmp_path, "net.csv", text)


@pytest.mark.parametrize(
    "options",
    [
        {"pre_column": 0},
        {"pre_column": "axon"},
        {"rate_column": "hz"},
        {"post_column": 1},
        {"rate_column": 3},
    ],
)
def test_a_column_that_is_not_there_is_refused(tmp_path, options):
    with pytest.raises(InputError, match="column"):
        load_bytes(tmp_path, "net.csv", "pre,post\n0,1\n", **options)


def test_names_that_look_alike_stay_apart_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="look alike, such as 'AVAL' and 'aval'"):
        assert load_bytes(tmp_path, "net.csv", "AVAL,b\naval,b\n").node_names == ("AVAL", "b", "aval")


def test_a_header_alone_is_the_empty_graph(tmp_path):
    assert_same(load_bytes(tmp_path, "net.csv", "pre,post,rate\n"), Hypergraph.from_edges([]))


@pytest.mark.parametrize("piece", [1, 50, 10**6])
def test_any_cut_into_pieces_reads_what_the_csv_module_wrote(tmp_path, monkeypatch, piece):
    monkeypatch.setattr(table, "MAX_PIECE_BYTES", piece)
    random = np.random.default_rng(piece)
    names = [f"n{node}" + "".join(random.choice(list('ab,"\n;é'), 4)) + "z" for node in range(20)]
    synapses = [(names[pre], names[post]) for pre, post in random.integers(20, size=(150, 2))]
    with (tmp_path / "net.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("pre", "post"), *synapses])
    graph = load(tmp_path / "net.csv")
    name = graph.node_names
    assert {(name[pre], name[post]) for [pre], posts, _ in edges_of(graph) for post in posts} == set(synapses)


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.csv.gz", "out.npz"])
@pytest.mark.parametrize("seed", range(4))
def test_names_numbering_and_rates_survive_saving(tmp_path, name, seed):
    random = np.random.default_rng(seed)
    cells = ["=1+1", "@x", "-a", "+b", "''=c", '"#d"', '"e,f"', "7", "µ", *(f"n{node}" for node in range(30))]
    rates = random.random(len(cells)).tolist()
    rows = [
        f"{cells[pre]},{cells[post]},{rates[pre]}" for pre, post in random.integers(len(cells), size=(60, 2))
    ]
    graph = load_bytes(tmp_path, "net.csv", "\n".join(["pre,post,rate", *rows]))
    graph.save(tmp_path / name)
    again = load(tmp_path / name)
    assert_same(again, graph)
    assert again.node_names == graph.node_names


def test_a_saved_name_is_never_a_formula(tmp_path):
    load_bytes(tmp_path, "net.csv", "=cmd(),@x\n+a,-b\n").save(tmp_path / "out.csv.gz")
    assert (
        gzip.decompress((tmp_path / "out.csv.gz").read_bytes())
        == b"pre,post,rate\n'=cmd(),'@x,1.0\n'+a,'-b,1.0\n"
    )
