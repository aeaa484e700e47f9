"""Where a release of Numba or torch lacks a private part, kernels still work, or the error names releases.

One process imports the libraries. For each part a child of it hides that part, and then imports the package.
"""

import json
import re
from pathlib import Path

import pytest

from tests.runtime.forks import needs_fork
from tests.runtime.programs import output_of, start
from torchhgp.runtime import numba_internals

pytestmark = needs_fork

SOURCE = Path(numba_internals.__file__).read_text("utf-8")
REQUIRED = [".".join(names) for names in re.findall(r'_required\("([\w.]+)", "([\w.]+)"\)', SOURCE)]
# One part for each fallback, and whether kernels are then cached, run on threads, and compiled our way.
OPTIONAL = {
    "nothing": [True, True, True],
    "core.serialize.dumps": [False, True, True],
    "core.callconv.errcode_t": [True, False, True],
    "core.compiler.Flags.no_compile": [True, True, False],
    "core.cpu.CPUTargetOptions": [True, True, True],
    "core.compiler_lock.global_compiler_lock": [True, True, True],
}

# Numba needs these parts itself, so they are hidden from the package alone.
PROGRAM = """
import importlib, json, logging, os, sys, traceback
import numba, numpy as np, torch

class Without:
    def __init__(self, owner, path):
        self.__owner, self.__path = owner, path

    def __getattr__(self, name):
        if f"{self.__path}.{name}" == hidden:
            raise AttributeError(name)
        return without(getattr(self.__owner, name), f"{self.__path}.{name}")

def without(owner, path):
    return Without(owner, path) if hidden.startswith(f"{path}.") else owner

def run():
    real, warnings = importlib.import_module, []
    importlib.import_module = lambda name, *more: without(real(name, *more), name)
    from torchhgp.runtime import numba_internals
    importlib.import_module = real
    logging.getLogger("torchhgp").addFilter(lambda record: warnings.append(record.getMessage()))
    from torchhgp.runtime import cache, threads, workers
    from torchhgp.runtime.work_queue import shared
    workers.start = lambda: None
    threads.SMALLEST_CHUNK = 1

    @shared
    def square(start, stop, values):
        for index in range(start, stop):
            values[index] *= index

    torch.set_num_threads(2)
    values = np.arange(9)
    with threads.recorded_splits() as splits:
        threads.over_rows(square, 9, values)
    ways = bool(cache.kernel_files()), bool(splits), numba_internals._CAN_DEFER
    return {"values": values.tolist(), "ways": ways, "warnings": warnings}

numba.njit(lambda: 0)()
for name in sys.argv[1:]:
    if not os.fork():
        hidden, os.environ["NUMBA_CACHE_DIR"] = f"numba.{name}", name
        try:
            outcome = run()
        except Exception as error:
            outcome = f"{type(error).__name__}: {error}"
        print(json.dumps([name, outcome]), flush=True)
        os._exit(0)
    os.wait()
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    printed = output_of(start(tmp_path_factory.mktemp("numba"), "-c", PROGRAM, *REQUIRED, *OPTIONAL))
    return dict(map(json.loads, printed.splitlines()))


@pytest.mark.parametrize("name", REQUIRED)
def test_without_a_tool_of_code_generation_the_error_names_releases_that_work(name, outcomes):
    assert re.match(rf'Error: Numba \S+ has no numba.{name}, .* pip install "numba>=', outcomes[name])


@pytest.mark.parametrize("name", OPTIONAL)
def test_without_any_other_part_kernels_give_the_same(name, outcomes):
    outcome = outcomes[name]
    assert (outcome["values"], outcome["ways"]) == ([value**2 for value in range(9)], OPTIONAL[name])
    is_cached = OPTIONAL[name][0]
    assert len(outcome["warnings"]) == (0 if is_cached else 1)
    assert all('pip install "numba>=' in each for each in outcome["warnings"])
