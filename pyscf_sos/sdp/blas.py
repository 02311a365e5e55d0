"""BLAS and LAPACK through SciPy's exported function table, which releases the GIL."""

from __future__ import annotations

import ctypes
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from pyscf_sos.typing import Array


@cache
def _routine(name: str) -> Any:
    capsule = {**cython_lapack.__pyx_capi__, **cython_blas.__pyx_capi__}[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label)
    return ctypes.CFUNCTYPE(None)(address)


def call(name: str, *arguments: Any) -> None:
    """Call a Fortran routine: every argument goes by reference."""
    references = [
        ctypes.byref(ctypes.c_int(a))
        if isinstance(a, int)
        else (a if isinstance(a, bytes) else ctypes.c_void_p(a.ctypes.data))
        for a in arguments
    ]
    _routine(name)(*references)


def add_gram(matrix: Array, factor: Array, weight: float) -> None:
    """Add ``weight * factor factor†`` to the upper triangle of ``matrix``."""
    prefix, real = _kind(matrix, factor)
    rows, width = map(_reference, factor.shape)
    alpha, beta = _reference(weight, real), _reference(1.0, real)
    source, target = _address(factor), _address(matrix)
    routine = _routine(prefix + ("herk" if prefix in "cz" else "syrk"))
    routine(b"L", b"C", rows, width, alpha, source, width, beta, target, rows)


def symmetric_product(matrix: Array, factor: Array, weight: float, out: Array) -> None:
    """Write ``weight * matrix @ factor`` to ``out``, reading the upper triangle of ``matrix``."""
    prefix, real = _kind(matrix, factor)
    assert out.shape == factor.shape and out.dtype == factor.dtype
    rows, width = map(_reference, factor.shape)
    alpha, beta = _reference(weight, real), _reference(0.0, real)
    left, right, target = _address(matrix), _address(factor), _address(out)
    # Fortran sees the transposes, so the symmetric matrix stands on the right.
    routine = _routine(prefix + ("hemm" if prefix in "cz" else "symm"))
    routine(b"R", b"L", width, rows, alpha, left, rows, right, width, beta, target, width)


def prefix_of(dtype: np.dtype) -> str:
    """The letter with which BLAS names its routines for a type."""
    return {"f": "s", "d": "d", "F": "c", "D": "z"}[dtype.char]


def _kind(matrix: Array, factor: Array) -> tuple[str, Any]:
    assert matrix.shape == (len(factor),) * 2 and matrix.dtype == factor.dtype
    prefix = prefix_of(matrix.dtype)
    return prefix, ctypes.c_float if prefix in "sc" else ctypes.c_double


@lru_cache(maxsize=4096)
def _reference(value: float, kind: Any = ctypes.c_int) -> Any:
    """With a zero after it, so that it also reads as a complex number."""
    return ctypes.byref((kind * 2)(value))


def _address(array: Array) -> Any:
    """Several times quicker than ``array.ctypes``, and it refuses arrays with gaps."""
    return ctypes.byref(ctypes.c_char.from_buffer(array.data))
