"""Compile kernels with numba, once, and keep them on disk."""

import hashlib
import importlib
import re
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from geoplan._runtime.feedback import NOTICE, log

Function = TypeVar("Function", bound=Callable[..., Any])
_IMPORT = re.compile(rb"^from (geoplan[\w.]*) import", re.MULTILINE)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _fingerprint(name: str) -> str:
    """Hash a module's source, that of the project's modules it imports, and so on for kernels."""
    source = _source(name)
    digest = hashlib.sha256(source)
    for origin in sorted({found.decode() for found in _IMPORT.findall(source)}):
        has_kernels = b"geoplan._runtime.compiling import" in _source(origin)
        digest.update(_fingerprint(origin).encode() if has_kernels else _source(origin))
    return digest.hexdigest()[:8]


@cache
def _source(name: str) -> bytes:
    return Path(importlib.import_module(name).__file__ or "").read_bytes()


def _compile(function: Function, **options: Any) -> Function:
    options.update(_OPTIONS)
    # numba checks a cached kernel against its own file only, and names the cache after it. Without
    # this, an upgrade would keep running old copies of what the kernel calls in other files.
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_fingerprint(function.__module__)}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to write a cache: compile in every run instead.
        _Notice.text = (
            "Compiling kernels, as in every run: there is nowhere to keep them. "
            "Set NUMBA_CACHE_DIR to a folder that you may write to."
        )
        return cast(Function, numba.njit(**options)(function))
    finally:
        function.__qualname__ = name


def kernel(function: Function) -> Function:
    """Compile a function on first use and cache it on disk."""
    return _compile(function, _nrt=True)  # Said outright, or a leaf that calls it would decide.


def leaf(function: Function) -> Function:
    """Compile a function that allocates no array and is called once per ray or move.

    It skips reference counting, whose atomic updates would make threads wait for each other.
    """
    compiled = cache(lambda: _compile(function, _nrt=False))

    @wraps(function)
    def from_python(*arguments: Any) -> Any:
        return compiled()(*arguments)

    # Kernels get a copy with no entry for Python, which would take longer to compile than the rest.
    options = {**_OPTIONS, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    overload(from_python, jit_options=options, strict=False)(lambda *arguments: function)
    return cast(Function, from_python)


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why a first run is slow."""

    text = "Compiling kernels for this machine. That takes a minute or two, and only once."
    said = False

    def on_start(self, compiling: Any) -> None:
        """Speak at the first of our kernels that is not in the cache."""
        if not self.said and compiling.data["dispatcher"].__module__.startswith("geoplan."):
            self.said = True
            log.log(NOTICE, "%s", self.text)

    def on_end(self, compiling: Any) -> None:
        """Do nothing; numba requires it."""


event.register("numba:compile", _Notice())
