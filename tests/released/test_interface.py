"""Programs and scripts written against a release find every name, argument, flag and key."""

import json
import pkgutil
import re

import pytest

import torchhgp
from tests.released.observations import FIRST, parameters
from tests.released.recorded import FOLDERS, RECORDED, each_of, unpickled
from torchhgp.cli import main
from torchhgp.constraints import NAMED, Chip, resolve

# None stands for "small", except beside `num_parts`, which the first release did not have.
FIRST_DEFAULTS = {("constraints", "None"): "'small'"}
KEPT_BY_ANY_SEARCH = "valid", "violations", "chip", "limits", "num_relays"


@each_of("interface")
def test_a_name_takes_its_arguments_in_their_places_and_with_their_defaults(release, name):
    found, released = pkgutil.resolve_name(name), RECORDED[release]["interface"][name]
    if released is None:  # an attribute, a module or an error
        return
    same = FIRST_DEFAULTS if release == FIRST else {}
    now = {
        argument: [kind, *(same.get((argument, each), each) for each in default)]
        for argument, kind, *default in parameters(found)
    }
    for position, (argument, kind, *default) in enumerate(released):
        assert now[argument][0] in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(argument) == position
        assert not default or now[argument][1:] == default
    added = now.keys() - {argument for argument, *_ in released}
    assert [each for each in added if not now[each][1:] and not now[each][0].startswith("VAR")] == []


@pytest.mark.parametrize("release", RECORDED)
def test_a_star_import_gives_the_same_names_and_errors_their_bases(release):
    names = {path.split(".")[1] for path in RECORDED[release]["interface"] if path.count(".") == 1}
    assert names <= set(torchhgp.__all__)
    for name in ("InputError", "InfeasibleError", "UnsupportedModelError"):
        assert {torchhgp.Error, ValueError} <= set(getattr(torchhgp, name).__mro__)


@pytest.mark.parametrize("release", RECORDED)
def test_named_limits_are_the_same(release):
    stored = unpickled(release, "constraints")
    released = {name: limits for name, limits in stored.items() if name not in ("all", "none", "file")}
    for name, limits in released.items():
        # A chip may have gained limits that a release left out, which is a corrected result.
        assert limits.limits().items() <= resolve(name).limits().items() == NAMED[name].limits().items()


def test_the_first_releases_chip_is_a_pair_that_constraints_take():
    assert Chip("mine", 9) == Chip(name="mine", cores=9) == ("mine", 9)
    assert torchhgp.Constraints(chip=Chip("mine", 9)).chips_for(10) == 2


def test_a_partitioner_has_its_attributes_and_small_limits_by_default():
    partitioner = torchhgp.HypergraphPartitioner(preset="fast", seed=3, progress=False)
    assert (partitioner.preset, partitioner.seed, partitioner.progress) == ("fast", 3, False)
    assert partitioner.device.type in ("cpu", "cuda")
    result = torchhgp.partition(unpickled(FIRST, "sizes"), preset="fast")
    assert partitioner.constraints == result.constraints == resolve("small")


@each_of("flags")
def test_a_command_has_its_flags(release, name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert set(RECORDED[release]["flags"][name]) <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))


def restricted(now, released):
    """`now` without the keys that were added since, and with floats that differ by rounding made equal."""
    if isinstance(released, dict):
        return {key: restricted(now[key], each) for key, each in released.items()}
    if isinstance(released, list):
        return [restricted(*pair) for pair in zip(now, released, strict=True)]
    if isinstance(released, float) and now == pytest.approx(released, rel=1e-12, abs=0):
        return released
    return now


def typed_keys(value, path=""):
    """Each path in a JSON document, with its keys or its value's type. A list's entries share a path."""
    if isinstance(value, dict):
        keys = value.keys() - {"seconds"}  # its keys are the phases that the search went through
        return {(path, key) for key in value}.union(
            *(typed_keys(value[key], f"{path}/{key}") for key in keys)
        )
    if isinstance(value, list):
        return set().union(*(typed_keys(each, path) for each in value))
    return {(path, type(value))}


@each_of("printed")
def test_json_has_its_keys_and_values(release, name, capsys, monkeypatch):
    monkeypatch.chdir(FOLDERS[release])
    assert main(name.split()) == 0
    now, released = json.loads(capsys.readouterr().out), RECORDED[release]["printed"][name]
    assert typed_keys(released) <= typed_keys(now)
    if name.startswith(("partition", "tradeoff")):  # a search may find something else, in another time
        released = {key: released[key] for key in KEPT_BY_ANY_SEARCH if key in released}
    if "--initial" in name:
        assert now["connectivity"] <= RECORDED[release]["printed"][name]["connectivity"]
    assert restricted(now, released) == released
