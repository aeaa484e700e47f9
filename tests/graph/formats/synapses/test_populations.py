"""Ids that are counted anew within something that another column names."""

import pytest

from tests.graph.formats.graphs import load_bytes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_ids_that_are_counted_on_each_core_of_each_chip_are_different_neurons(tmp_path):
    text = "src_chip,src_core,src,dst_core,dst_chip,dst\n0,0,0,0,1,0\n1,0,0,1,1,0\n"
    with pytest.warns(UserWarning, match="'src_chip', 'dst_chip', 'src_core', 'dst_core'"):
        graph = load_bytes(tmp_path, "net.csv", text)
    assert (graph.node_names, graph.num_synapses) == (("0/0/0", "1/0/0", "1/1/0"), 2)


@pytest.mark.parametrize(
    ("text", "heading"),
    [
        ("layer,pre,post\nfc1,0,0\nfc1,1,0\nfc2,0,0\nfc2,0,1\n", "layer"),
        ("pre_layer,pre,post\nin,0,2\nfc,0,3\n", "pre_layer"),
        ("pre_type,pre,post_type,post\nE,0,I,0\n", "pre_type"),
    ],
)
def test_ids_that_may_be_counted_anew_get_a_warning(tmp_path, text, heading):
    with pytest.warns(UserWarning, match=f"equal ids are read as one neuron.*'{heading}'"):
        load_bytes(tmp_path, "net.csv", text)


@pytest.mark.parametrize(
    "text",
    [
        "layer,pre,post\nfc1,0,1\nfc2,1,2\n",
        "pre_core,pre,post_core,post\n0,0,0,1\n0,1,1,2\n",
        "pre_type,pre,post_type,post\nE,0,I,1\nI,1,E,2\n",
    ],
)
def test_ids_that_are_counted_once_get_none(tmp_path, text):
    graph = load_bytes(tmp_path, "net.csv", text)
    assert (graph.num_nodes, graph.node_names) == (3, None)
