"""Within a search on a device, small levels run on the CPU."""

import pytest

pytest.importorskip("triton")

from tests.kernels.calls import arguments_of, mapped, plain
from tests.kernels.launches import recording
from tests.kernels.remote import REMOTE, is_remote, remote_memory
from torchhgp.kernels import cpu, mixed
from torchhgp.kernels.transfers import tensors_in


def run_remotely(operation):
    """The launches and the waits that it took."""
    arguments = arguments_of(operation, 1)
    with recording() as launches, remote_memory() as memory:
        uploaded, memory.waits = mapped(lambda tensor: tensor.to(REMOTE), arguments), 0
        result, waits = getattr(mixed, operation)(*uploaded), memory.waits
    assert all(map(is_remote, tensors_in(result)))
    assert plain(result) == plain(getattr(cpu, operation)(*arguments))
    return len(launches), waits


@pytest.mark.parametrize("operation", mixed.SMALL)
def test_a_small_operation_waits_once_and_launches_nothing(operation):
    assert run_remotely(operation) == (0, 1)


def test_a_larger_or_a_cheaper_operation_stays_on_the_device(monkeypatch):
    monkeypatch.setitem(mixed.SMALL, "map_rows", 10)
    assert run_remotely("map_rows")[0] > 0
    assert run_remotely("take_rows")[0] > 0
