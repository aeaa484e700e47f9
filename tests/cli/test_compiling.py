import pytest
import torch

import torchhgp
from torchhgp.cli.compiling import compile_kernels
from torchhgp.cli.compiling.steps import STEPS
from torchhgp.cli.compiling.uses import large_tables, models, presets
from torchhgp.runtime import jit


def test_workers_compile_only_what_a_search_calls():
    presets()
    large_tables()  # The last step compiles a kernel that only large graphs need.
    before = jit.loaded_kernels()
    for step in STEPS:
        step()
    assert jit.loaded_kernels() == before


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_second_filling_compiles_nothing():
    """Other tests write to the same folder meanwhile, and load kernels from other folders."""
    first, missed = compile_kernels(), len(jit._missed)
    second = compile_kernels()
    assert (len(jit._missed), second.kernels, second.folder) == (missed, first.kernels, first.folder)
    assert min(len(list(second.folder.glob("*.kernel"))), second.kernels) > 50


@pytest.mark.parametrize("seed", range(8))
def test_the_toy_model_gives_no_warning_whatever_the_random_state(seed, recwarn):
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        models()
    assert [str(each.message) for each in recwarn] == []


def test_a_cache_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    with pytest.raises(torchhgp.Error, match="NUMBA_CACHE_DIR"):
        compile_kernels()
