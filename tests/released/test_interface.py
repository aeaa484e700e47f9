"""Programs and scripts written against release 0.1.0 find every name, argument, flag and key."""

import json
import pkgutil
import re

import pytest
from torchhgp.constraints import NAMED, Chip, resolve

import torchhgp
from tests.released.observations import parameters
from tests.released.recorded import FOLDER, RECORDED, unpickled
from torchhgp.cli import main

# None stands for "small", except beside `num_parts`, which the release did not have.
SAME_DEFAULTS = {("constraints", "None"): "'small'"}


@pytest.mark.parametrize("path", RECORDED["interface"])
def test_a_name_takes_its_arguments_in_their_places_and_with_their_defaults(path):
    found, released = pkgutil.resolve_name(path), RECORDED["interface"][path]
    if released is None:  # an attribute, a module or an error
        return
    now = {
        name: [name, kind, *(SAME_DEFAULTS.get((name, each), each) for each in default)]
        for name, kind, *default in parameters(found)
    }
    for position, (name, kind, *default) in enumerate(released):
        assert now[name][1] in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(name) == position
        assert not default or now[name][2:] == default
    added = now.keys() - {name for name, *_ in released}
    assert [name for name in added if not now[name][2:] and not now[name][1].startswith("VAR")] == []


def test_a_star_import_gives_the_same_names_and_errors_their_bases():
    names = {path.split(".")[1] for path in RECORDED["interface"]} - {"constraints"}
    assert names <= set(torchhgp.__all__)
    for name in ("InputError", "InfeasibleError", "UnsupportedModelError"):
        assert {torchhgp.Error, ValueError} <= set(getattr(torchhgp, name).__mro__)


def test_named_limits_are_the_same():
    released = unpickled("constraints")
    del released["all"], released["none"]
    assert {name: resolve(name) for name in released} == {name: NAMED[name] for name in released} == released
    assert torchhgp.Constraints(chip=Chip("mine", 9)).chips_for(10) == 2


def test_a_partitioner_has_its_attributes_and_small_limits_by_default():
    partitioner = torchhgp.HypergraphPartitioner(preset="fast", seed=3, progress=False)
    assert (partitioner.preset, partitioner.seed, partitioner.progress) == ("fast", 3, False)
    assert partitioner.device.type in ("cpu", "cuda")
    result = torchhgp.partition(unpickled("sizes"), preset="fast")
    assert partitioner.constraints == result.constraints == resolve("small")


@pytest.mark.parametrize("command", RECORDED["flags"])
def test_a_command_has_its_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(RECORDED["flags"][command]) <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))


def restricted(now, released):
    """`now` without the keys that were added since."""
    if isinstance(released, dict):
        return {key: restricted(now[key], each) for key, each in released.items()}
    if isinstance(released, list):
        return [restricted(*pair) for pair in zip(now, released, strict=True)]
    return now


@pytest.mark.parametrize("command", RECORDED["printed"])
def test_json_has_its_keys_and_values(command, capsys, monkeypatch):
    monkeypatch.chdir(FOLDER)
    assert main(command.split()) == 0
    now, released = json.loads(capsys.readouterr().out), RECORDED["printed"][command]
    if command.startswith("partition"):  # a search may find something else, in another time
        assert now["connectivity"] <= released["connectivity"]
        released = released | {key: now[key] for key in ("connectivity", "num_parts", "seconds")}
        released["fullest"] = {key: now["fullest"][key] for key in released["fullest"]}
    assert restricted(now, released) == released
