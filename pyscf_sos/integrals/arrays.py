"""The types and shapes in which integrals come."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos.integrals.packing import unpack_triangle
from pyscf_sos.typing import Array

SPIN_BLOCKS = ("eri[αα]", "eri[αβ]", "eri[ββ]")


def number_array(values: Any, name: str) -> Array:
    """A copy in double precision of finite values. It is complex only if some value is."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has an irregular shape") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(values).__name__}")
    array = narrowed(array)
    with np.errstate(over="ignore"):
        copy = np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
    if not np.isfinite(copy).all():
        raise ValueError(f"{name} is not finite: it contains NaN or infinity")
    copy += 0.0  # one kind of zero, so that equal integrals have equal bits
    return copy


def real_array(values: Any, name: str) -> Array:
    if np.iscomplexobj(array := number_array(values, name)):
        raise ValueError(f"{name} is complex, and must be real")
    return array


def narrowed(array: Any) -> Any:
    """Of a real type, unless there is an imaginary part."""
    return array if array.dtype.kind != "c" or array.imag.any() else array.real.copy()


def one_body_array(h1: Any) -> Array:
    """``(1, n, n)``, or ``(2, n, n)`` for α and β."""
    h = number_array(h1, "h1")
    if h.shape[:-2] not in ((), (2,)) or h.ndim < 2 or not h.shape[-1] == h.shape[-2] > 0:
        raise ValueError(f"h1 has shape {h.shape}; expected (n, n) or (2, n, n) with n ≥ 1")
    return h.reshape(-1, *h.shape[-2:])


def two_body_arrays(eri: Any, n: int) -> dict[str, Array]:
    """One block or three by name, each a matrix over orbital pairs or a four-index array."""
    given = zip(SPIN_BLOCKS, eri) if _is_spin_triple(eri, n) else [("eri", eri)]
    return {name: _shaped(number_array(block, name), n, name) for name, block in given}


def factor_array(cderi: Any, n: int) -> Array:
    """``(naux, n, n)`` or packed, as given."""
    factors = real_array(cderi, "cderi")
    if factors.shape[1:] not in ((n, n), (n * (n + 1) // 2,)):
        raise ValueError(
            f"cderi has shape {factors.shape}; {n} orbitals need (naux, {n}, {n}) "
            f"or (naux, {n * (n + 1) // 2})"
        )
    return factors


def _packings(n: int) -> dict[tuple[int, ...], int]:
    """The shapes that PySCF uses, and the permutation symmetry that each implies."""
    pairs = n * (n + 1) // 2
    return {
        (n**4,): 1,
        (n * n, n * n): 1,
        (n, n, n, n): 1,
        (pairs * pairs,): 4,
        (pairs, pairs): 4,
        (pairs * (pairs + 1) // 2,): 8,
    }


def _is_spin_triple(eri: Any, n: int) -> bool:
    if not isinstance(eri, (tuple, list)):
        shape = np.shape(eri)
        return shape not in _packings(n) and shape[:1] == (3,) and shape[1:] in _packings(n)
    return len(eri) == 3 and all(np.shape(block) in _packings(n) for block in eri)


def _shaped(v: Array, n: int, name: str) -> Array:
    packing, pairs = _packings(n).get(v.shape), n * (n + 1) // 2
    packing = packing and (packing if n > 1 else 1)
    if packing is None:
        raise ValueError(
            f"{name} has shape {v.shape}; {n} orbitals need {(n,) * 4}, {(n * n,) * 2}, "
            f"{(pairs,) * 2} or {(pairs * (pairs + 1) // 2,)}"
        )
    if packing > 1 and np.iscomplexobj(v):
        raise ValueError(
            f"{name} is complex, and so lacks the symmetry of the packed shape {v.shape}; "
            f"give it as {(n,) * 4}"
        )
    if packing == 8:
        return unpack_triangle(v)
    return v.reshape((pairs,) * 2 if packing == 4 else (n,) * 4)
