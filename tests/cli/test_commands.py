import json
from pathlib import Path

import nir
import numpy as np
import pytest
import torch

import torchhgp


def saved_parts(path):
    return [int(line) for line in Path(path).read_text().split()]


def test_partition_gives_the_librarys_result_and_evaluate_agrees(run):
    made = run(
        "partition net.npz --max-size 5 --preset fast --seed 3 --device cpu --threads 2 -o parts --json"
    )
    expected = torchhgp.partition("net.npz", torchhgp.Constraints(max_size=5), preset="fast", seed=3)
    assert (made.status, torch.get_num_threads()) == (0, 2)
    assert saved_parts("parts") == expected.assignment.tolist()
    scored = run("evaluate net.npz parts --max-size 5 --json --report page.html")
    for facts in (json.loads(made.out), json.loads(scored.out)):
        assert (facts["connectivity"], facts["num_parts"]) == (expected.connectivity, expected.num_parts)
        assert facts["valid"] is True
    assert "<title>net.npz</title>" in Path("page.html").read_text("utf-8")


def test_a_csv_of_parts_can_be_scored_and_started_from(run):
    first = json.loads(run("partition net.npz --max-size 5 -o parts.csv --json").out)
    scored = json.loads(run("evaluate net.npz parts.csv --max-size 5 --json").out)
    again = json.loads(run("partition net.npz --max-size 5 --initial parts.csv -o parts.csv --json").out)
    assert again["connectivity"] <= scored["connectivity"] == first["connectivity"]


def test_groups_keep_each_part_to_one_layer(run):
    assert run("partition net.npz --groups population -o parts").status == 0
    parts = saved_parts("parts")
    assert [len(set(each)) for each in (parts[:6], parts[6:14], parts[14:], parts)] == [1, 1, 1, 3]


@pytest.mark.parametrize(
    ("flags", "limits", "chips"),
    [
        ("", {"max_size": 1024, "max_inbound": 4096}, None),
        ("--max-routes 70 --max-parts 9", {"max_routes": 70, "max_parts": 9}, None),
        ("--chip TrueNorth --max-size 20", {"max_size": 20, "max_inbound": 256, "max_routes": 256}, 1),
    ],
)
def test_limit_flags_stand_alone_or_override_a_chip(flags, limits, chips, run):
    Path("parts").write_text("0\n" * 16)
    facts = json.loads(run(f"evaluate net.npz parts --json {flags}").out)
    assert (facts["limits"], facts["num_chips"]) == (limits, chips)


def test_an_invalid_partition_exits_1_and_still_gets_its_report(run):
    Path("parts").write_text("0\n" * 16)
    ended = run("evaluate net.npz parts --max-size 15 --report page.html")
    assert ended.status == 1
    assert "part 0 has size 16, and max_size is 15" in ended.out
    assert Path("page.html").exists()


def test_an_infeasible_network_exits_1_and_writes_nothing(run):
    ended = run("partition net.npz --max-inbound 7 -o parts --json")
    assert (ended.status, ended.out, Path("parts").exists()) == (1, "", False)
    assert "layer 'out' have 8 inbound axons each, and a core takes 7" in ended.err


def test_info_gives_each_layers_needs_and_the_limit_that_binds(run):
    ended = run("info net.npz --max-size 4 --max-synapses 13")
    assert (ended.status, ended.out) == (
        0,
        "16 nodes, 14 edges, 78 pins, 64 synapses, largest fan-in 8\n"
        "Limits: max_size 4, max_synapses 13\n\n"
        "layer   shape  neurons  synapses  largest fan-in  binding limit  cores at least"
        "  fewest packets  in order\n"
        "input   6            6         0               0  max_size                    2"
        "              18        22\n"
        "hidden  2x2x2        8        48               6  max_synapses                4"
        "               8        16\n"
        "out     2            2        16               8  max_synapses                2"
        "               0         0\n"
        "No search was made. Cores are for the layer alone. Packets are those that it sends to other cores:\n"
        "a proven least, and those of filling cores in order, which a search usually beats.\n\n"
        "Lower bound: 5 parts. The limit that binds is max_synapses. "
        "The layers that use the most synapses are 'hidden' (67%), 'out' (33%).\n"
        "It fits, given enough cores.\n",
    )
    grouped = run("info net.npz --max-size 4 --max-synapses 13 --groups population --json")
    assert json.loads(grouped.out)["fewest_parts"] == 8


def test_info_says_what_cannot_fit_and_exits_1(run):
    ended = run("info net.npz --max-inbound 7")
    assert ended.status == 1
    assert "2 neurons of layer 'out' have 8" in ended.out


def test_external_inputs_take_no_room(run):
    nir.write("net.nir", nir.NIRGraph.from_list(nir.Linear(np.ones((2, 6))), nir.IF(np.ones(2), np.ones(2))))
    counts = [
        json.loads(run(f"partition net.nir --max-size 2 --json {flag}").out)["num_parts"]
        for flag in ("", "--external-inputs")
    ]
    assert counts == [4, 1]


def test_convert_reads_the_columns_that_flags_name(run):
    Path("odd.csv").write_bytes("б,а,в\n1,0,0.5\n2,0,0.5\n".encode("cp1251"))
    flags = "--pre-column а --post-column б --rate-column в --encoding cp1251"
    assert run(f"convert odd.csv odd.snn {flags}").status == 0
    graph = torchhgp.load("odd.snn")
    assert (graph.destinations.to_dense().tolist(), graph.weights.tolist()) == ([[0, 1, 1]], [0.5])


def test_names_makes_numbers_into_names(run):
    Path("ids.csv").write_text("pre,post\n10,20\n")
    counts = [
        json.loads(run(f"info ids.csv --json {flag}").out)["num_nodes"] for flag in ("--names", "--no-names")
    ]
    assert counts == [2, 21]


def test_chips_lists_every_name_with_its_limits(run):
    rows = {row[0]: row[1:] for row in map(str.split, run("chips").out.splitlines()) if row}
    assert rows["loihi1"] == ["1,024", "4,096", "131,072", "4,096", "131,072", "128"]
    assert rows["paicore"] == ["512", "1,152", "-", "-", "-", "-"]
    assert json.loads(run("chips --json").out)["tianjic"]["cores_per_chip"] == 156
    assert "The limits of loihi1 were checked against nengo-loihi" in run("chips").out


@pytest.mark.parametrize("name", ["split.part", "split.csv"])
@pytest.mark.parametrize("flag", ["--initial", "--fixed"])
def test_a_split_result_serves_the_next_split_search(run, name, flag):
    line = "partition net.npz --max-inbound 4 --split --json"
    first = json.loads(run(f"{line} -o {name}").out)
    second = json.loads(run(f"{line} {flag} {name}").out)
    assert second["num_relays"] == first["num_relays"] > 0
    assert second["connectivity"] <= first["connectivity"]


def test_info_lists_what_would_lower_the_bound(run):
    facts = json.loads(run("info net.npz --max-size 2 --json").out)
    assert facts["heaviest_layers"] == {"hidden": 0.5, "input": 0.375, "out": 0.125}
    assert [(each["flag"], each["fewest_parts"]) for each in facts["changes"]] == [("--external-inputs", 5)]
    assert "--external-inputs: 5 parts" in run("info net.npz --max-size 2").out
