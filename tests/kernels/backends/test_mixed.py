"""Within a search on a device, small levels run on the CPU."""

import pytest

pytest.importorskip("triton")

import torchhgp
from tests.kernels.calls import OPERATIONS, arguments_of, mapped, plain
from tests.kernels.launches import recording
from tests.kernels.remote import REMOTE, is_remote, remote_memory
from tests.search.problems import sheet
from torchhgp.kernels.backends import cpu, devices, mixed
from torchhgp.kernels.transfers import tensors_in


def run_remotely(operation):
    """Check the operation against the CPU's. Returns how many kernels it launched, and its waits."""
    arguments = arguments_of(operation, 1)
    with recording() as launches, remote_memory() as memory:
        uploaded = mapped(lambda tensor: tensor.to(REMOTE), arguments)
        memory.waits = 0
        result = getattr(mixed, operation)(*uploaded)
        waits = memory.waits
    assert all(map(is_remote, tensors_in(result)))
    assert plain(result) == plain(getattr(cpu, operation)(*arguments))
    return len(launches), waits


@pytest.mark.parametrize("operation", mixed.MOST_NUMBERS_ON_CPU)
def test_a_small_operation_waits_once_and_launches_nothing(operation):
    assert run_remotely(operation) == (0, 1)


def test_a_larger_or_a_cheaper_operation_stays_on_the_device(monkeypatch):
    monkeypatch.setitem(mixed.MOST_NUMBERS_ON_CPU, "map_rows", 10)
    assert run_remotely("map_rows")[0] > 0
    assert run_remotely("take_rows")[0] > 0


def test_a_balanced_search_keeps_its_tensors_on_the_device_between_operations(monkeypatch):
    """Every operation goes to the CPU here, since this search is too long for the interpreter."""
    graph = sheet(6, 3, 1.5)
    options = {"num_parts": 3, "fixed": [0, 1, 2, 2] + [-1] * 32, "preset": "fast"}
    expected = torchhgp.partition(graph, device="cpu", **options)
    monkeypatch.setattr(mixed, "MOST_NUMBERS_ON_CPU", dict.fromkeys(OPERATIONS, 2**40))
    monkeypatch.setattr(devices, "_kernels_on", lambda device, kernels: mixed)
    with remote_memory() as memory:
        result = torchhgp.partition(graph, device=REMOTE, **options)
    assert memory.waits > 10
    assert result.assignment.tolist() == expected.assignment.tolist()
