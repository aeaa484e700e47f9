"""Synapse lists as databases, simulators and data frames write them."""

import numpy as np
import pytest

from tests.graph.formats.graphs import edges_of, load_bytes
from torchhgp import Hypergraph, InputError, load
from torchhgp.runtime import memory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UNRATED = [([0], [1, 2], 1.0), ([2], [1], 1.0)]
PAIRS = ((0, 1), (0, 2), (2, 1))
GREEK = ("alpha", "beta", "gamma")
FLY = ("720575940621039145", "720575940621039146", "720575940629970489")


def rows(form, ids=(0, 1, 2)):
    """The three synapses of UNRATED. `w` differs among them, and `n` counts them from 1."""
    return "".join(
        form.format(ids[pre], ids[post], w=(0.0, -0.5, 0.25)[at], n=at + 1, m=at) + "\n"
        for at, (pre, post) in enumerate(PAIRS)
    )


def synapses(graph):
    name = graph.node_names or range(graph.num_nodes)
    return {f"{name[pre]}>{name[post]}" for [pre], posts, _ in edges_of(graph) for post in posts}


NUMBERED = {
    "PyNN": "# columns = ['i', 'j', 'weight', 'delay']\n" + rows("{:.18e}\t{:.18e}\t{w:.18e}\t1.0"),
    "PyNN, weights alone": '# label = a\n# columns = ["weight"]\n# size = 3\n' + rows("{} {} {w}"),
    "savetxt": "# i j weight\n" + rows("{}\t{}\t{w}"),
    "savetxt, commas above spaces": "# pre,post,weight\n" + rows("{} {} {w}"),
    "savetxt, units": "# i j w (nS) delay [ms]\n" + rows("{} {} {w} 1"),
    "savetxt, own words": "# a b weight\n" + rows("{} {} {w}"),
    "Brian": "N,j,i,w\n" + rows("3,{1},{0},{w}"),
    "NEST, printed": " source   target   synapse model   weight\n-------- -------- --------------- --------\n"
    + rows("      {}        {}  static_synapse   {w}"),
    "NEST, data frame": ",delay,source,synapse_model,target,target_thread\n" + rows("{m},1,{},static,{},0"),
    "SONATA": "edge_type_id source_node_id target_node_id\n" + rows("100 {} {}"),
    "SciPy": "row,col,data\n" + rows("{},{},{w}"),
    "NetworkX": rows("{} {} {{'weight': {w}, 'delay': 1}}"),
    "NetworkX, no attributes": rows("{} {} {{}}"),
    "pandas, index": ",0,1\n" + rows("{m},{},{}"),
    "R, write.table": '"from" "to" "weight"\n' + rows('"{n}" {} {} {w}'),
    "R, an empty string": '"from" "to" "type"\n' + rows('"{n}" {} {} ""').replace('""', '"x"', 1),
    "R, tabs": '"from"\t"to"\n' + rows('"{n}7"\t{}\t{}'),
    "R, no column names": '"V1" "V2"\n' + rows('"{n}" {} {}'),
    "R, no header": rows('"{n}" {} {}'),
    "R, write.csv": '"","V1","V2"\n' + rows('"{n}",{},{}'),
    "Markdown": "| pre | post |\n|----:|-----:|\n" + rows("| {} | {} |"),
    "one population": "pre_pop,pre,post_pop,post\n" + rows("E,{},E,{}"),
}
NAMED = {
    "FlyWire": ("pre_root_id,post_root_id,neuropil,syn_count,nt_type\n", "{},{},AL_L,{n},ACH", FLY),
    "FlyWire, short ids": ("pre_root_id_720575940,post_root_id_720575940\n", "{},{}", ("6210", "6211", "7")),
    "MICrONS": ("id,pre_pt_supervoxel_id,pre_pt_root_id,post_pt_root_id\n", "{n},9,{},{}", FLY),
    "neuPrint": (",bodyId_pre,bodyId_post,roi,weight\n", "{m},{},{},All,{n}", ("21004", "140500", "10310")),
    "neuPrint, mixed": ("bodyId_pre,bodyId_post\n", "{},{}", ("10000", "53613193093", "10001")),
    "Neo4j": (":START_ID(Body-ID),weight:int,:END_ID(Body-ID)\n", "{},{n},{}", FLY),
    "CATMAID": ("pre_skid,post_skid\n", "{},{}", ("29", "8419602", "9469519")),
    "floats": ("pre,post\n", "{},{}.0", ("530000001", "530000002", "5813105172")),
    "pandas, long ids": ("0,1\n", "{},{}", FLY),
    "R, names": ('"from" "to"\n', '"{n}" "{}" "{}"', ("cell one", "b", "c")),
    **{
        header: (header + "\n", "{},{}", GREEK)
        for header in ("V1,V2", "X1,X2", "0,1", "u,v", "i,j", "input,output", "sending,receiving")
    },
}


@pytest.mark.parametrize("tool", NUMBERED)
def test_numbered_lists_give_their_synapses_and_no_weight_is_a_rate(tmp_path, tool):
    graph = load_bytes(tmp_path, "net.csv", NUMBERED[tool])
    assert (edges_of(graph), graph.num_nodes, graph.node_names) == (UNRATED, 3, None)


@pytest.mark.parametrize("tool", NAMED)
def test_names_and_database_ids_give_one_node_each(tmp_path, tool):
    header, form, names = NAMED[tool]
    graph = load_bytes(tmp_path, "net.csv", header + rows(form, names))
    assert (edges_of(graph), graph.node_names) == (UNRATED, names)


def test_long_ids_keep_their_digits_through_savetxt(tmp_path):
    np.savetxt(tmp_path / "net.csv", [[530000001, 864691135000]])
    assert load(tmp_path / "net.csv").node_names == ("530000001", "864691135000")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("V1,V2\nV2,V4\n", {"V1>V2", "V2>V4"}),
        ("u,v\nw,x\n", {"u>v", "w>x"}),
        ("0,1\n5,6\n", {"0>1", "5>6"}),
        ("a,b,0\nb,7,1\n", {"a>b", "b>7"}),
    ],
)
def test_a_first_row_like_the_rest_is_a_synapse(tmp_path, text, expected):
    assert synapses(load_bytes(tmp_path, "net.csv", text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "pre\tpost\ttype\tsynapses\na\tb\telectrical\t1\nb\tc\tchemical\t4\n",
        "Source,Target,Weight,Type\na,b,1,electrical\nb,a,1,electrical\nb,c,1,chemical\n",
        "Origin,Target,Type,Number of Connections\na,b,GapJunction,1\nb,c,Send,2\n",
        "Source,Target,Type\na,b,Undirected\nb,c,Directed\n",
        "pre,post,how\na,b,gap junction\nb,c,chem\n",
        "source,target,synapse_model\n" + "b,c,static_synapse\n" * 100 + "b,a,gap_junction\n",
        "pre,post,chemical,electrical\na,b,0,2\nb,c,3,0\n",
        "pre,post,is_gap\na,b,TRUE\nb,c,FALSE\n",
        "Neuron 1,Neuron 2,Type,Nbr\na,b,EJ,1\nc,b,Rp,2\nb,c,Sp,2\n",
    ],
)
def test_a_junction_goes_both_ways(tmp_path, text):
    assert synapses(load_bytes(tmp_path, "net.csv", text)) == {"a>b", "b>a", "b>c"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pre,post,n\n" + rows("{},{},{n}") + "Total,,6\n", "line 5: .* row of totals"),
        ("pre,post,n\n" + rows("{},{},{n}") + "Sum,3,6\n", "row of totals"),
        (",pre,post,n\n" + rows("{m},{},{},{n}") + "Total,2,4,6\n% end\n", "row of totals"),
        ("pre,post,n\n" + rows("{},{},{n}", GREEK) + "Grand Total,-,6\nMean,,2\n", "row of totals"),
        ("pre,post,n\nTOTAL,TOTAL,6\n" + rows("{},{},{n}", GREEK), "line 2: .* row of totals"),
        ("pre_pt_root_id,post_pt_root_id\n" + rows("{},{}", FLY) + f"0,{FLY[0]}\n", "the id 0"),
        ("Neuron 1,Neuron 2,Type,Nbr\n" + rows("{},{},S,1", GREEK) + "beta,NMJ,NMJ,9\n", "NMJ"),
        ("from to\n" + rows("{n} {} {}"), "first column is taken for row numbers"),
        (",0,1,2\n" + rows("{m},{},{},{n}"), "what column 4 holds"),
        ("V1,V2,V3\n" + rows("{},{},{n}"), "what column 3 holds"),
        (rows("{} {} {w}") + "2 1 7\n", "taken for a weight"),
    ],
)
def test_what_is_no_synapse_and_no_rate_is_left_out_with_a_warning(tmp_path, text, message):
    with pytest.warns(UserWarning, match=message):
        graph = load_bytes(tmp_path, "net.csv", text)
    assert (edges_of(graph), graph.num_nodes) == (UNRATED, 3)


@pytest.mark.parametrize(
    ("text", "nodes", "message"),
    [
        ("pre,post\n21004,140500\n", 140_501, "only 2 of them are used.*--names"),
        ("von,nach\n" + rows("{},{}", GREEK), 5, "If it is a header"),
        ("pre,post\na,Total\na,b\nb,a\n", 3, "'Total' is read as a neuron"),
        ("# synaptic weights of run 7\n0,1,0.5\n", 2, "third column is the weight"),
        ("# i j g\n0 1 0.5\n", 2, "third column is the weight"),
        ("0,1,1\n1,0,1\n1,1,1\n", 2, "adjacency matrix"),
        ("0,5,6\n1,5,7\n2,6,7\n3,7,5\n", 8, "only numbers the rows"),
    ],
)
def test_a_file_that_reads_two_ways_says_so(tmp_path, text, nodes, message):
    with pytest.warns(UserWarning, match=message):
        assert load_bytes(tmp_path, "net.csv", text).num_nodes == nodes


def test_ids_that_count_anew_in_each_population_stay_apart(tmp_path):
    with pytest.warns(UserWarning, match="several populations"):
        graph = load_bytes(tmp_path, "net.csv", "source_pop,source,target_pop,target\nI,0,E,0\nE,0,E,1\n")
    assert (graph.node_names, synapses(graph)) == (("I/0", "E/0", "E/1"), {"I/0>E/0", "E/0>E/1"})


def test_scattered_ids_are_names_unless_we_wrote_them(tmp_path):
    ids = np.random.default_rng(0).choice(200_000, (2, 60), replace=False)
    np.savetxt(tmp_path / "theirs.csv", ids.T, "%d")
    Hypergraph.from_synapses(*ids).save(tmp_path / "ours.csv")
    with pytest.warns(UserWarning, match="read as names"):
        assert load(tmp_path / "theirs.csv").num_nodes == 120
    with pytest.warns(UserWarning, match="nodes with no synapse"):
        assert load(tmp_path / "ours.csv").num_nodes == ids.max() + 1
    assert load(tmp_path / "theirs.csv", names=False).num_nodes == ids.max() + 1


def test_a_published_connectome_equals_a_plain_reading(shared_data):
    path = shared_data / "connectomes" / "larva.txt"
    with pytest.warns(UserWarning):
        graph = load(path, format="csv")
    assert synapses(graph) == {">".join(line.split()[:2]) for line in path.read_text().splitlines()}
    assert graph.num_nodes < 4000 and set(graph.weights.tolist()) == {1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,1e290\n", "too large.*Scale the rates down"),
        ("pre,post\n7.205759406210391e+17,7.2057594062104e+17\n", "rounded"),
        ("bodyId_pre,bodyId_post\n8.64691E+11,21004\n", "rounded"),
        ("pre,post\n0,99999999\n", "only 2 of them are used.*--names"),
        ("0,1,-0.5\n", "call it `weight`"),
        ("pre,post,type,rate\na,b,electrical,2\n", "line 2: .*two-way junction, but has no rate"),
        ("0 0 2 3 4\n1 2 1 0 0\n", "transpose"),
        ("pre post\na 0 1\nb 1 2\n", "rows start with their names"),
        ("pre,post,n\n0,1,3\n,,3\n", "line 3: .*totals"),
        (b"PAR1\x15\0\0", "a Parquet table"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(memory, "available_memory", lambda: 2**30)
    with pytest.raises(InputError, match=message):
        load_bytes(tmp_path, "net.csv", text)
