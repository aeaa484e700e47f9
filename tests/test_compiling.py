import pytest

import torchhgp
from torchhgp.compiling import compile_kernels
from torchhgp.compiling.steps import STEPS
from torchhgp.compiling.uses import presets
from torchhgp.runtime import jit


def test_workers_compile_only_what_a_search_calls():
    presets()
    before = jit.loaded_kernels()
    for step in STEPS:
        step()
    assert jit.loaded_kernels() == before


def test_a_second_filling_compiles_nothing():
    first, second = compile_kernels(), compile_kernels()
    assert second == first._replace(compiled=0)
    assert len(list(second.folder.iterdir())) >= second.kernels > 50


def test_a_cache_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    with pytest.raises(torchhgp.Error, match="NUMBA_CACHE_DIR"):
        compile_kernels()
