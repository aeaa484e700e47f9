"""Under `ulimit -v`, work goes on with fewer threads or is refused. It never hangs or ends the process."""

import json
import sys
from pathlib import Path

import pytest

from tests.runtime.programs import output_of, start

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limit is read from /proc")

# A child for each limit, which starts with the imports done and no kernel loaded.
PROGRAM = """
import json, os, resource, signal, sys
import numpy as np, torch
from torchhgp import Constraints, Hypergraph, InputError, evaluate, from_module, partition

torch.set_num_threads(48)
model, inputs = torch.nn.Sequential(torch.nn.Linear(300, 200), torch.nn.ReLU()), torch.ones(64, 300)
pre = np.arange(40_000)  # enough for torch to copy a tensor on its threads

def work():
    traced, ring = from_module(model, inputs), Hypergraph.from_synapses(pre, np.roll(pre, 1))
    found = partition(traced, Constraints(max_size=100), preset="fast", device="cpu")
    return [found.assignment.tolist(), evaluate(ring, pre // 100).connectivity, len(ring.weights)]

for room in map(int, sys.argv[1:]):
    if not os.fork():
        if room:
            signal.alarm(60)
            used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + (room << 20),) * 2)
        try:
            outcome = work()
        except (InputError, MemoryError) as error:
            outcome = "refused" if isinstance(error, MemoryError) or "memory" in str(error) else str(error)
        print(json.dumps([room, outcome]), flush=True)
        os._exit(0)
    assert os.wait()[1] == 0, f"with {room} MiB"
"""
TIGHT, AMPLE = (20, 60, 100, 200), (320, 900)  # MiB above the imports


def test_any_limit_gives_the_same_result_or_the_memory_error():
    process = start(Path(__file__).parent, "-c", PROGRAM, *map(str, (0, *TIGHT, *AMPLE)), own_cache=False)
    outcomes = dict(map(json.loads, output_of(process).splitlines()))
    expected = outcomes[0]  # with no limit, which also fills the cache
    assert (expected[1:], outcomes[TIGHT[0]]) == ([400, 40_000], "refused")
    assert all(outcomes[room] in ("refused", expected) for room in TIGHT)
    assert all(outcomes[room] == expected for room in AMPLE)
