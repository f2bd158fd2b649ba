"""Kernels where nothing can be cached."""

import re
from pathlib import Path

import pytest
from numba import njit
from numba.core import caching

import diffsynth
from diffsynth.dsp.jit import kernel


def double(x):
    return 2 * x


def test_a_kernel_runs_when_no_folder_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError(locator.get_cache_path())

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        njit(cache=True)(double)
    compiled = kernel(nogil=True)(double)
    assert compiled(21) == 42
    assert compiled.targetoptions["nogil"]


def test_every_kernel_has_that_decorator():
    sources = Path(diffsynth.__file__).parent.rglob("*.py")
    direct = [p.name for p in sources if re.search(r"\bn?jit\(|@njit", p.read_text("utf-8"))]
    assert direct == ["jit.py"]
