"""Kernels are compiled once, and again whenever something that they use has changed."""

import importlib
import sys

import numba
import pytest

from app.system.reporting import when_compiling

CALLER = """
from assimilation.numerics.jit import kernel
from cached_callee import scale

@kernel
def twice_scaled(x):
    return 2 * scale(x)
"""
CALLEE = """
from assimilation.numerics.jit import kernel
from cached_constant import FACTOR

@kernel
def scale(x):
    return FACTOR * x + {}
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the kernels afresh, as a new process would. Gives the answer and the cache's hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def load(factor=3, offset=0):
        (tmp_path / "cached_constant.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "cached_callee.py").write_text(CALLEE.format(offset))
        importlib.invalidate_caches()
        kernel = importlib.import_module("cached_caller").twice_scaled
        answer = kernel(1), sum(kernel.stats.cache_hits.values())
        for name in ("cached_caller", "cached_callee", "cached_constant"):
            del sys.modules[name]
        return answer

    return load


def test_a_change_in_another_file_is_never_answered_from_the_cache(start):
    assert start() == (6, 0)
    assert start() == (6, 1)
    assert start(offset=1) == (8, 0)
    assert start(factor=4, offset=1) == (10, 0)


def test_an_installation_that_cannot_be_written_uses_the_users_cache(start, tmp_path):
    (tmp_path / "__pycache__").touch()  # unlike permissions, this stops root too
    assert [start(), start()] == [(6, 0), (6, 1)]


def test_kernels_still_run_with_nowhere_to_keep_them(start, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "user").touch()
    assert [start(), start()] == [(6, 0), (6, 0)]


def test_only_real_compilation_is_announced(start, monkeypatch):
    monkeypatch.setattr("app.system.reporting._PACKAGES", ("cached_",))
    names = []
    with when_compiling(names.append):
        start()
        start()
    assert names == ["twice scaled", "scale"]
