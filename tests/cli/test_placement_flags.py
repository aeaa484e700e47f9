"""The forms of --dead, and reading a saved placement back."""

import json
from pathlib import Path

import pytest

from tests.cli.test_commands import saved_parts

pytestmark = pytest.mark.filterwarnings("default")

PLACE = "partition net.npz --max-size 4 --mesh 3x3 --json"
TINY_CHIP = "[limits]\nmax_size = 2\n[mesh]\nwidth = 2\nheight = 1\n[costs]\nhop_x_energy = 1\n"


def cores_of(ended):
    assert (ended.status, ended.err) == (0, "")
    return sorted(json.loads(ended.out)["placement"]["cores"])


@pytest.mark.parametrize("words", ["0,2,4-6", "0 2 4 5 6", "0;2;4–6;", "0, 2, 4 - 6", "[0,2] --dead 4-6"])
def test_dead_cores_as_people_type_them(run, words):
    assert cores_of(run(f"{PLACE} --dead {words}")) == [1, 3, 7, 8]


@pytest.mark.parametrize(
    "contents",
    [
        b"0\n2\n4\n5\n",
        b"# after the test\r\n0 2; 4-5 # hot\r\n",
        "Dead cores\r\n0\r\n2\r\n4-5".encode("utf-16"),
        b'"core"\n"0"\n"2",\n4.0\n5.000000000000000000e+00\n',
        b"[0, 2, 4, 5]",
    ],
)
def test_dead_cores_from_a_file(run, contents):
    Path("dead.txt").write_bytes(contents)
    assert cores_of(run(f"{PLACE} --dead dead.txt 6")) == [1, 3, 7, 8]


@pytest.mark.parametrize(
    ("contents", "flags", "status", "message"),
    [
        ("chip,core\n0,3\n", "", 2, "dead.txt, line 1: 'chip' is no core"),
        ("tile\n3\n", "", 2, "'tile' is no core"),
        ("3\n1.5\n", "", 2, "line 2: '1.5' is no core"),
        ("3\n", "absent.txt", 2, "absent.txt does not exist"),
        ("3\n", "-o dead.txt", 2, "would replace dead.txt"),
        ("0,3\n1,2\n", "", 0, "several columns"),
        ("0\n0\n1\n0\n", "", 0, "a mask"),
    ],
)
def test_a_file_that_may_hold_something_else_is_not_read_in_silence(run, contents, flags, status, message):
    Path("dead.txt").write_text(contents)
    ended = run(f"{PLACE} --dead dead.txt {flags}")
    assert (ended.status, message in ended.err) == (status, True)


@pytest.mark.parametrize("name", ["placed.part", "placed.csv"])
@pytest.mark.parametrize(
    "flags",
    [
        "--chip loihi1 --max-size 4 --dead 0-7",
        "--max-size 4 --mesh 2x2 --mesh-chips 2x1 --dead 1",
        "--chip tiny.toml --dead 0,5",
    ],
)
def test_a_saved_placement_reads_back_with_its_cores_and_figures(run, flags, name):
    Path("tiny.toml").write_text(TINY_CHIP)
    made = json.loads(run(f"partition net.npz {flags} -o {name} --json").out)
    ended = run(f"evaluate net.npz {name} {flags} --keep-cores -o again-{name} --json")
    again = json.loads(ended.out)
    assert (Path(f"again-{name}").read_text(), ended.err) == (Path(name).read_text(), "")
    assert again["placement"].pop("cores") == sorted(made["placement"].pop("cores"))
    assert again["placement"] == made["placement"]
    assert again["step_energy"] == pytest.approx(made["step_energy"])


def test_the_chips_own_mesh_grows_to_hold_the_cores(run):
    Path("cores").write_text("3\n" * 8 + "300\n" * 8)
    placement = json.loads(run("evaluate net.npz cores --chip loihi1 --keep-cores --json").out)["placement"]
    assert (placement["cores"], placement["mesh"]["chips"]) == ([3, 300], [1, 3])


@pytest.mark.parametrize("flags", ["--chip loihi1", "-o again", "--mesh 4x4"])
def test_without_the_flag_renumbered_cores_get_a_warning(run, flags):
    Path("cores").write_text("3\n" * 8 + "9\n" * 8)
    assert "add --keep-cores" in run(f"evaluate net.npz cores {flags}").err
    Path("parts").write_text("1\n" * 8 + "0\n" * 8)
    assert run(f"evaluate net.npz parts {flags}").err == ""


@pytest.mark.parametrize(
    ("core", "flags", "cause"),
    [
        (9, "--chip loihi1 --dead 9", "Core 9 is dead"),
        (9, "--mesh 3x3", "core 9, and the mesh has the cores 0 to 8"),
        (9, "", "no mesh"),
        (9, "--chip loihi1 --place", "--place chooses anew"),
        (10**15, "--chip loihi1", "beyond 4,096 chips"),
    ],
)
def test_cores_that_cannot_be_kept_are_refused(run, core, flags, cause):
    Path("cores").write_text("3\n" * 8 + f"{core}\n" * 8)
    ended = run(f"evaluate net.npz cores --keep-cores {flags} -o again")
    assert (ended.status, cause in ended.err, Path("again").exists()) == (2, True, False)


def test_pins_may_be_separated_like_dead_cores(run):
    assert run(f"{PLACE} --pin 0:8;1:7,2=6;3:0 -o cores").status == 0
    assert set(saved_parts("cores")) == {0, 6, 7, 8}


def test_the_time_objective_keeps_to_the_live_cores_of_the_mesh(run):
    line = "partition net.npz --chip loihi1 --objective time --preset fast --json --mesh 1x1x4 --dead 1"
    assert cores_of(run(line)) == [0, 2, 3]
