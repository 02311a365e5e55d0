"""BLAS and LAPACK through SciPy's exported function table, which releases the GIL."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from pyscf_sos.typing import Array


@cache
def address(name: str) -> int:
    capsule = {**cython_lapack.__pyx_capi__, **cython_blas.__pyx_capi__}[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return int(get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label))


@cache
def _routine(name: str) -> Any:
    return ctypes.CFUNCTYPE(None)(address(name))


def call(name: str, *arguments: Any) -> None:
    """Call a Fortran routine: every argument goes by reference."""
    references = [
        ctypes.byref(ctypes.c_int(a))
        if isinstance(a, int)
        else (a if isinstance(a, bytes) else ctypes.c_void_p(a.ctypes.data))
        for a in arguments
    ]
    _routine(name)(*references)


@cache
def scalars(kind: str) -> Array:
    """0, 1 and −1 in the precision of NumPy's type code. They read as real and as complex."""
    return np.array([[0, 0], [1, 0], [-1, 0]], kind.lower())


def prefix_of(dtype: np.dtype) -> str:
    """The letter with which BLAS names its routines for a type."""
    return {"f": "s", "d": "d", "F": "c", "D": "z"}[dtype.char]
