"""The flags for placing, for activity, for balanced parts, and for what other tools read."""

import json
from pathlib import Path

import nir
import numpy as np
import pytest

import torchhgp
from tests.cli.test_commands import saved_parts
from torchhgp import Mesh

CHIP = 'name = "mine"\n[limits]\nmax_size = 4\n[mesh]\nwidth = 3\nheight = 2\n[costs]\nsynapse_time = 1e-6\n'


def write_nir():
    nir.write("net.nir", nir.NIRGraph.from_list(nir.Linear(np.ones((3, 8))), nir.IF(np.ones(3), np.ones(3))))


def test_placing_gives_the_librarys_cores_in_every_output(run):
    Path("parts").write_text("".join(f"{node // 4}\n" for node in range(16)))
    flags = "--mesh 2x1x2 --mesh-chips 2x1 --dead 0,2-3 --pin 1:7 --seed 4"
    facts = json.loads(run(f"evaluate net.npz parts {flags} -o cores --tables tables.npz --json").out)
    result = torchhgp.evaluate(torchhgp.load("net.npz"), saved_parts("parts"))
    placement = result.place(
        Mesh(2, 1, cores_per_tile=2, chips=(2, 1)), dead=[0, 2, 3], pinned={1: 7}, seed=4
    )
    assert saved_parts("cores") == placement.assignment.tolist()
    assert facts["placement"]["cores"] == placement.cores.tolist()
    assert (facts["placement"]["hops"], facts["cut"]) == (placement.hops, result.cut)
    assert np.load("tables.npz")["routes"].tolist() == placement.core_tables().routes.tolist()


def test_a_nir_file_is_written_again_with_its_cores_and_relays(run):
    write_nir()
    ended = run("partition net.nir --max-inbound 6 --split --mesh 4x4 --dead 0-3 -o mapped.nir --json")
    facts, metadata = json.loads(ended.out), nir.read("mapped.nir").nodes["if"].metadata
    assert len(metadata["partial_core"]) == facts["num_relays"] > 0
    assert {*metadata["core"], *metadata["partial_core"]} <= set(facts["placement"]["cores"])


def test_split_gives_the_same_relays_in_every_command(run):
    write_nir()
    assert run("info net.nir --max-inbound 6").status == 1
    made = json.loads(run("partition net.nir --max-inbound 6 --split -o parts --json").out)
    scored = json.loads(run("evaluate net.nir parts --max-inbound 6 --split --json").out)
    assert scored["connectivity"] == made["connectivity"]
    assert f"{made['num_relays']} relays added" in run("info net.nir --max-inbound 6 --split").out


def test_a_chip_file_and_recorded_spikes_give_a_prediction(run):
    Path("Mine.toml").write_text(CHIP)
    np.save("spikes.npy", spikes := np.random.default_rng(0).integers(2, size=(7, 16)))
    facts = json.loads(run("partition net.npz --chip Mine.toml --spikes spikes.npy -o parts --json").out)
    result = torchhgp.evaluate(
        torchhgp.load("net.npz").with_spikes(spikes), saved_parts("parts"), "Mine.toml"
    )
    assert (facts["chip"], facts["step_time"]) == ("mine", result.step_time)
    assert facts["prediction"]["recorded_steps"] == 7
    assert "Placed on 3x2 cores" in run("evaluate net.npz parts --chip Mine.toml --place").out


def test_rates_replace_the_files_own_activity(run):
    torchhgp.load("net.npz").with_spikes(np.ones((2, 16))).save("net.npz")
    np.savetxt("rates.txt", np.arange(16))
    assert run("convert net.npz rated.npz --rates rates.txt").status == 0
    graph = torchhgp.load("rated.npz")
    assert (graph.weights.tolist(), graph.spikes) == (list(range(14)), None)


@pytest.mark.parametrize(("word", "rate"), [("0.05", 0.05), ("5e-2", 0.05), ("0,05", 0.05), ("2", 3)])
def test_a_rate_may_be_one_number_unless_a_file_has_that_name(run, word, rate):
    Path("2").write_text("3\n" * 16)
    assert run(f"convert net.npz rated.npz --rates {word}").status == 0
    assert torchhgp.load("rated.npz").weights.tolist() == [rate] * 14


@pytest.mark.parametrize("word", ["-1", "1e999"])
def test_a_rate_out_of_range_is_refused(run, word):
    assert f"--rates is {word}" in run(f"info net.npz --rates {word}").err


def test_tables_find_the_networks_layers_and_may_list_only_some_nodes(run):
    Path("fixed.csv").write_text("layer,index,part\nout,1,0\ninput,0,1\n")
    Path("rates.csv").write_text("layer,index,rate\nhidden,1,0.5\n")
    facts = json.loads(run("partition net.npz -k 2 --fixed fixed.csv --rates rates.csv -o parts --json").out)
    assert (saved_parts("parts")[::15], facts["fullest"]["max_work"]) == ([1, 0], 1)


def test_k_alone_sets_no_other_limit_and_fixed_nodes_stay(run):
    Path("fix").write_text("3\n" + "-1\n" * 14 + "0\n")
    facts = json.loads(run("partition net.npz -k 4 --imbalance 0.25 --fixed fix -o parts --json").out)
    assert (facts["num_parts"], facts["limits"]) == (4, {"max_size": 5, "max_parts": 4})
    assert saved_parts("parts")[::15] == [3, 0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--place", "no mesh"),
        ("--mesh 8", "WxH"),
        ("--mesh 0x4", "WxH"),
        ("--mesh 2x2 --dead 4", "dead names core 4"),
        ("--mesh 2x2 --dead 3-1", "20-23"),
        ("--mesh 2x2 --pin 0:1,1:1", "both pinned"),
        ("--mesh 2x2 --pin 0:1 --pin 0:2", "the cores 1 and 2"),
        ("--tables tables.csv", ".npz"),
        ("--tables net.npz", "would replace net.npz"),
        ("--rates same -o same", "would replace same"),
        ("--spikes a.npy --rates b", "not allowed with"),
        ("--chip absent.toml", "absent.toml"),
        ("--imbalance 0.1", "-k"),
        ("-o mapped.nir", "net.npz is none"),
    ],
)
def test_a_bad_flag_is_refused_before_loading(flags, cause, run, monkeypatch):
    monkeypatch.setattr(torchhgp, "load", lambda *_, **__: pytest.fail("the network was loaded"))
    ended = run(f"partition net.npz {flags}")
    assert (ended.status, ended.out) == (2, "")
    assert cause in ended.err


@pytest.mark.parametrize(
    ("flags", "cause"), [("--mesh 1x2", "the mesh has 2 cores"), ("--spikes narrow.npy", "narrow.npy")]
)
def test_a_later_refusal_writes_nothing(flags, cause, run):
    np.save("narrow.npy", np.ones((3, 15)))
    ended = run(f"partition net.npz --max-size 4 {flags} -o parts --tables tables.npz --report page.html")
    assert (ended.status, sorted(path.name for path in Path().iterdir())) == (2, ["narrow.npy", "net.npz"])
    assert cause in ended.err


def test_blocks_and_the_time_objective_give_the_librarys_results(run):
    Path("mine.toml").write_text(CHIP)
    for flag, keywords in (("--blocks", {"blocks": True}), ("--objective time", {"objective": "time"})):
        facts = json.loads(run(f"partition net.npz --chip mine.toml {flag} -o parts --json").out)
        result = torchhgp.partition("net.npz", "mine.toml", **keywords)
        assert saved_parts("parts") == result.assignment.tolist()
        assert (facts["block_shapes"] is None) == ("blocks" not in keywords)


def test_tradeoff_lists_and_draws_the_librarys_results(run):
    Path("mine.toml").write_text(CHIP)
    results = torchhgp.tradeoff("net.npz", "mine.toml")
    listed = json.loads(run("tradeoff net.npz --chip mine.toml --json").out)["results"]
    assert [each["step_time"] for each in listed] == [each.step_time for each in results]
    assert "costs" in run("tradeoff net.npz --chip truenorth").err
    assert "on the loihi1 chip" in run("tradeoff net.npz").out
    assert ".png" in run("tradeoff net.npz --chip mine.toml --plot plot.doc").err
    pytest.importorskip("matplotlib")
    *rows, note = run("tradeoff net.npz --chip mine.toml --plot plot.png").out.splitlines()[1:]
    assert [int(row.split()[0]) for row in rows] == [each.num_parts for each in results]
    assert "predicted, from mean rates" in note
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_compile_says_what_the_cache_holds(run, monkeypatch):
    monkeypatch.setattr("torchhgp.cli.compiling.compile_kernels", lambda: (40, 3, Path("cache")))
    assert run("compile") == (0, "40 CPU kernels in cache, 3 of them compiled now.\n", "")


def test_a_nir_file_is_run_on_inputs_and_saved_as_a_program(run):
    ones = np.ones(3)
    cells = nir.LIF(tau=ones / 500, r=ones, v_leak=0 * ones, v_threshold=ones)
    nir.write("net.nir", nir.NIRGraph.from_list(nir.Linear(np.full((3, 8), 0.5)), cells))
    np.save("inputs.npy", np.random.default_rng(0).random((9, 2, 8)) < 0.4)
    ended = run("partition net.nir --chip loihi1 --inputs inputs.npy --dt 1e-3 --program program.npz")
    assert "from 18 recorded steps" in ended.out and "An inference of 9 steps takes 10" in ended.out
    with np.load("program.npz") as file:
        assert file["0/weight"].tolist() == [0.5] * 24 and file["0/voltage_decay"].max() == 0.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("net.npz --program program.npz", "no values"),
        ("net.npz --dt 1e-3", "dt is for models and .nir files"),
        ("net.nir --program program.json", "End the name in .npz"),
        ("net.nir --program program.npz --tables program.npz", "would replace"),
        ("net.nir --program program.npz --dt -1", "above 0"),
        ("net.nir --inputs net.npz", "no .npy file"),
        ("net.nir --inputs absent.npy", "absent.npy"),
    ],
)
def test_a_program_that_cannot_be_made_leaves_no_file(run, flags, message):
    write_nir()
    ended = run(f"partition {flags} -o parts")
    assert ended.status != 0 and message in ended.err
    assert sorted(each.name for each in Path().iterdir()) == ["net.nir", "net.npz"]
