"""Loops that Numba compiles, once for each installation."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from types import SimpleNamespace

#: Each is entered while a kernel is compiled. Numba compiles one at a time.
while_compiling: list[Callable[[], AbstractContextManager[None]]] = []


@cache
def kernels() -> SimpleNamespace:
    """The modules of this package. Loading them takes a third of a second, so small jobs do not."""
    names = "eigenbases", "products", "vectors"
    return SimpleNamespace(**{name: import_module(f"{__name__}.{name}") for name in names})
