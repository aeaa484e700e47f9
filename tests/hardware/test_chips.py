import dataclasses
import html
import pickle
import subprocess
import sys

import numpy as np
import pytest

import torchhgp
from torchhgp import Constraints, InputError
from torchhgp.hardware.chips import CHIPS, Chip, Costs, LegacyChip, Mesh
from torchhgp.hardware.constraints import resolve
from torchhgp.hardware.overrides import overridden

FILE = """
name = "mine <b>"
[limits]
max_size = 200
max_work = 50.5
[mesh]
width = 3
height = 2
cores_per_tile = 2
chips = [2, 1]
[costs]
synapse_time = 4e-9
spike_energy = 0
barrier_time = { 1 = 1e-6, 4 = 2e-6 }
"""


def test_a_file_gives_the_chip_that_its_arguments_do(tmp_path):
    (path := tmp_path / "chip.TOML").write_text(FILE, encoding="utf-8-sig")
    chip = Chip(
        "mine <b>",
        limits=Constraints(max_size=200, max_work=50.5),
        mesh=Mesh(3, 2, cores_per_tile=2, chips=(2, 1)),
        costs=Costs(synapse_time=4e-9, barrier_time={4: 2e-6, 1: 1e-6}),
    )
    for given in (path, str(path), chip, pickle.loads(pickle.dumps(chip))):
        assert resolve(given) == Constraints(max_size=200, max_work=50.5)
        assert resolve(given).chip == chip
        assert hash(resolve(given).chip) == hash(chip)
        assert resolve(given).chips_for(13) == 2


def test_a_chip_with_no_name_is_named_after_its_file(tmp_path):
    (path := tmp_path / "board.toml").write_text("cores = 6\n[limits]\nmax_size = 2")
    assert resolve(path).chip == Chip("board", 6, limits={"max_size": 2})


@pytest.mark.parametrize("text", ["", "# Loihi\n", 'name = "mine"\n[limits]\n'])
def test_a_file_with_no_limits_is_refused(tmp_path, text):
    (path := tmp_path / "chip.toml").write_text(text)
    with pytest.raises(InputError, match=r"chip.toml: It sets no limit.*\[limits\]"):
        resolve(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    text = '# 4 µs – a step\nname = "Zürich"\n[limits]\nmax_size\u00a0= 200\n'
    (path := tmp_path / "chip.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert resolve(path).chip == Chip("Zürich", limits={"max_size": 200})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("name =", "nmae =", "'nmae' at the top level is unknown. Did you mean name?"),
        ("max_size", "max_sise", "'max_sise' among the chip's limits is unknown"),
        ("width", "wide", "'wide' in .mesh. is unknown"),
        ("synapse_time", "synapse_ns", "'synapse_ns' in .costs. is unknown"),
        ("width = 3", "", "has no width"),
        ("width = 3", "width = 3.5", "width is 3.5"),
        ("[2, 1]", "2", "chips is 2"),
        ("200", '"200"', "max_size is '200'"),
        ("4e-9", "-4e-9", "synapse_time is -4e-09"),
        ("4e-9", "nan", "synapse_time is nan"),
        pytest.param("4e-9", "9" * 400, "synapse_time is 999", id="past floats"),
        ("4e-9", "true", "synapse_time is True"),
        ("1 = 1e-6", "2 = 1e-6", "from 1 tile on"),
        ("4 = 2e-6", "four = 2e-6", "count of tiles in barrier_time is 'four'"),
        ('"mine <b>"', "7", "name is 7"),
        ('"mine <b>"', '"a\\u001b[2J"', "one line of text"),
        ("[limits]", "cores = 5\n[limits]", "cores is 5, but one chip of the mesh has 12"),
        (FILE, "costs = 3", "Make it a table"),
        ("[mesh]", "[mesh", "not TOML.*line 6"),
    ],
)
def test_a_faulty_file_is_refused_with_its_path_and_the_cause(tmp_path, old, new, message):
    (path := tmp_path / "chip.toml").write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=f"chip.toml: .*{message}"):
        resolve(path)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        resolve(tmp_path / "absent.toml")


@pytest.mark.parametrize("argument", ["mesh", "costs", "limits"])
def test_a_chip_refuses_an_argument_of_the_wrong_type(argument):
    with pytest.raises(InputError, match=f"{argument} is 3"):
        Chip("mine", **{argument: 3})


def test_cores_are_numbered_by_chip_then_x_then_y_then_slot():
    mesh = Mesh(3, 2, cores_per_tile=2, chips=(2, 3))
    column, row, x, y, _ = np.unravel_index(np.arange(mesh.num_cores), (2, 3, 3, 2, 2))
    assert np.array_equal(mesh.tile_of(np.arange(mesh.num_cores)), (column * 3 + x, row * 2 + y))


def test_the_barrier_steps_up_with_the_tiles():
    costs = dataclasses.replace(CHIPS["loihi1"].costs, spike_time=0)
    assert [costs.barrier(n) for n in (0, 1, 3, 4, 28, 29)] == [0.6e-6, 0.6e-6, 1e-6, 1.4e-6, 1.4e-6, 1.8e-6]


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_released_pickle_opens_with_its_chips_costs(protocol):
    for old, new in ((("loihi1", 128), CHIPS["loihi1"]), (("loihi1", 64), Chip("loihi1", 64))):
        stored = Constraints(max_size=9)
        vars(stored).update(chip=LegacyChip(*old))
        del vars(stored)["max_work"]
        opened = pickle.loads(pickle.dumps(stored, protocol))
        assert (opened, opened.chip) == (Constraints(max_size=9), new)


def test_chips_need_no_torch():
    program = "import sys, torchhgp.hardware.constraints; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(("bits", "neurons"), [(None, 512), (1, 512), (2, 256), (3, 128), (8, 64)])
def test_wider_weights_leave_paicore_fewer_neurons(bits, neurons):
    assert overridden("paicore", {"weight_bits": bits}).max_size == neurons
    own = overridden("paicore", {"max_size": 100})
    assert overridden(own, {"weight_bits": bits}).max_size == min(neurons, 100)


@pytest.mark.parametrize("name", CHIPS)
def test_a_named_chip_says_what_it_was_checked_against_and_leaves_out(name, tmp_path):
    result = torchhgp.evaluate(torchhgp.Hypergraph.from_edges([(0, 1)]), [0, 0], name)
    result.report(tmp_path / "page.html")
    for text in (str(result), html.unescape((tmp_path / "page.html").read_text("utf-8"))):
        assert f"checked against {CHIPS[name].checked_against}. They do not count" in text


def test_a_chip_file_describes_shared_kernels(tmp_path):
    (path := tmp_path / "chip.toml").write_text("[limits]\nmax_size = 2\n[sharing]\noffsets = 64")
    assert resolve(path).chip.sharing == torchhgp.KernelSharing(offsets=64)
    path.write_text("[limits]\nmax_size = 2\n[sharing]\nroute_entries = 0")
    with pytest.raises(InputError, match="route_entries is 0"):
        resolve(path)
