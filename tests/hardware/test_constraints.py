import dataclasses
import pickle

import numpy as np
import pytest
import torch

from torchhgp import Constraints, InputError
from torchhgp.hardware.constraints import resolve
from torchhgp.hardware.limits import LIMITS, UNLIMITED


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("small", Constraints(max_size=1024, max_inbound=4096)),
        ("large", Constraints(max_size=4096, max_inbound=65536)),
        (
            "loihi1",
            Constraints(
                max_size=1024, max_inbound=4096, max_synapses=131072, max_routes=4096, max_memory=131072
            ),
        ),
        ("TrueNorth", Constraints(max_size=256, max_inbound=256, max_routes=256)),
        ("tianjic", Constraints(max_size=256, max_inbound=256)),
        ("paicore", Constraints(max_size=512, max_inbound=1152)),
    ],
)
def test_a_name_equals_its_limits_written_out(name, limits):
    assert resolve(name) == limits
    assert hash(resolve(name)) == hash(limits)


@pytest.mark.parametrize("unknown", ["loihi3", "", None, 1024, {"max_size": 3}])
def test_an_unknown_name_lists_the_known_ones(unknown):
    with pytest.raises(InputError, match="small, large, loihi1, loihi2, truenorth, tianjic, paicore"):
        resolve(unknown)


@pytest.mark.parametrize("name", [name for name in LIMITS if name != "max_work"])
def test_a_limit_that_is_no_positive_whole_number_is_refused_by_name(name):
    for value in (0, -1, 1.5, float("nan"), float("inf"), "8", True, [8], np.float64("inf")):
        with pytest.raises(InputError, match=name):
            Constraints(**{name: value})


@pytest.mark.parametrize("value", [1000, 1e3, np.uint16(1000), np.float32(1000), torch.tensor(1000)])
def test_any_whole_number_becomes_an_int(value):
    limit = Constraints(max_size=value).max_size
    assert (limit, type(limit)) == (1000, int)


def test_a_limit_past_64_bits_has_a_capacity_that_fits_them():
    assert (
        Constraints(max_size=10**30).capacity("max_size") == Constraints().capacity("max_size") == UNLIMITED
    )


@pytest.mark.parametrize(
    ("name", "parts", "chips"),
    [("loihi1", 128, 1), ("loihi1", 129, 2), ("tianjic", 157, 2), ("truenorth", 4096, 1), ("loihi1", 0, 0)],
)
def test_chips_are_counted_from_parts(name, parts, chips):
    assert resolve(name).chips_for(parts) == chips


@pytest.mark.parametrize("name", ["small", "paicore"])
def test_no_chips_are_counted_without_a_chip_of_known_size(name):
    assert resolve(name).chips_for(10) is None


def test_the_chip_outlasts_an_overridden_limit_and_pickling():
    changed = dataclasses.replace(resolve("loihi1"), max_size=10)
    assert pickle.loads(pickle.dumps(changed)).chips_for(200) == 2


def test_a_limit_on_work_is_any_finite_number_above_zero():
    assert Constraints(max_work=np.float32(1.5)).max_work == 1.5
    for value in (0, -1, float("nan"), float("inf"), "8", True, [8]):
        with pytest.raises(InputError, match="max_work"):
            Constraints(max_work=value)
