"""The electronic Hamiltonian, checked once where it enters."""

from __future__ import annotations

import numbers
import os
from typing import Any

import numpy as np
from pyscf import ao2mo, lib

from pyscf_sos.typing import Array

#: Asymmetry, relative to the largest integral, that is taken for rounding and averaged away.
_ASYMMETRY_TOL = 1e-9


class Hamiltonian:
    """A real, Hermitian two-body Hamiltonian in orthonormal orbitals.

    ``H = ecore + Σ h1[p,q] a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ``

    Args:
        h1: ``(n, n)``, or ``(2, n, n)`` for α and β.
        eri: ``(pq|rs)`` in any PySCF packing, or three such arrays for αα, αβ and ββ.
        ecore: a constant.
        nelec: ``(nα, nβ)``, or a total, which stands for the lowest spin. Only sector ``fock``
            can do without.

    Attributes:
        norb: the number of spatial orbitals.
        spin_dependent: whether α and β have different integrals.
        cderi: the three-index factors given to :meth:`from_cderi`, or ``None``.
    """

    def __init__(self, h1: Any, eri: Any, ecore: float = 0.0, nelec: Any = None) -> None:
        self._set_one_body(h1, ecore, nelec)
        self.cderi: Array | None = None
        if _is_spin_triple(eri, self.norb):
            names = ("eri[αα]", "eri[αβ]", "eri[ββ]")
            blocks = [_two_body(v, self.norb, name) for v, name in zip(eri, names)]
            same = all(np.array_equal(blocks[0], block) for block in blocks[1:])
            self._eri = blocks[:1] if same else blocks
        else:
            self._eri = [_two_body(eri, self.norb, "eri")]

    @classmethod
    def from_cderi(cls, h1: Any, cderi: Any, ecore: float = 0.0, nelec: Any = None) -> Hamiltonian:
        """Take ``(pq|rs) = Σ_L cderi[L,pq] cderi[L,rs]``, as density fitting gives it.

        ``cderi`` is ``(naux, n, n)`` or packed, ``(naux, n (n + 1) / 2)``. The ``spin-free``
        algebra and its verifier then never form a four-index array.
        """
        self = cls.__new__(cls)
        self._set_one_body(h1, ecore, nelec)
        factors, n = _real(cderi, "cderi"), self.norb
        if factors.ndim == 3 and factors.shape[1:] == (n, n):
            factors = lib.pack_tril(_symmetrised(factors, (0, 2, 1), "cderi is not symmetric"))
        if factors.ndim != 2 or factors.shape[1] != n * (n + 1) // 2:
            raise ValueError(
                f"cderi has shape {factors.shape}; {n} orbitals need (naux, {n}, {n}) "
                f"or (naux, {n * (n + 1) // 2})"
            )
        self.cderi, self._eri = factors, []
        return self

    @classmethod
    def from_fcidump(
        cls,
        path: str | os.PathLike[str],
        nelec: Any = None,
        *,
        spin: int | None = None,
        symmetry: int | None = None,
        max_memory: float | None = None,
    ) -> Hamiltonian:
        """Read a restricted or unrestricted FCIDUMP file, which may be compressed.

        A damaged or ambiguous file raises a ``ValueError`` that names the line, and one that
        looks cut short gets a warning.

        Args:
            nelec: replaces the header's ``NELEC`` and ``MS2``.
            spin: ``nα − nβ``, which replaces the header's ``MS2``.
            symmetry: 8 if ``(ij|kl) = (ji|kl)``, or else 4. By default the listing decides.
            max_memory: a limit in MB on the arrays of integrals; by default the machine's memory.
        """
        from pyscf_sos.fcidump import read  # its memory check imports the solvers

        return cls(*read(path, nelec, spin, symmetry, max_memory))

    def _set_one_body(self, h1: Any, ecore: float, nelec: Any) -> None:
        h = _real(h1, "h1")
        if h.shape[:-2] not in ((), (2,)) or h.ndim < 2 or not h.shape[-1] == h.shape[-2] > 0:
            raise ValueError(f"h1 has shape {h.shape}; expected (n, n) or (2, n, n) with n ≥ 1")
        self.norb: int = h.shape[-1]
        h = _symmetrised(h.reshape(-1, self.norb, self.norb), (0, 2, 1), "h1 is not Hermitian")
        self.h1: Array = h[0] if np.array_equal(h[0], h[-1]) else h
        constant = _real(ecore, "ecore")
        if constant.size != 1:
            raise ValueError(f"ecore has shape {constant.shape}; expected one number")
        self.ecore = float(constant.item())
        self.nelec = None if nelec is None else electron_pair(nelec, self.norb)

    @property
    def spin_dependent(self) -> bool:
        return self.h1.ndim == 3 or len(self._eri) == 3

    @property
    def h1s(self) -> Array:
        """The one-body integrals of α and β, ``(2, n, n)``."""
        return np.broadcast_to(self.h1, (2, self.norb, self.norb))

    @property
    def eri(self) -> Array:
        """``(pq|rs)`` unpacked: ``(n, n, n, n)``, or ``(3, n, n, n, n)`` if it depends on spin."""
        blocks = self.eris
        return np.stack(blocks) if len(self._eri) == 3 else blocks[0]

    @property
    def eris(self) -> tuple[Array, Array, Array]:
        """The αα, αβ and ββ integrals, each ``(n, n, n, n)``. Unpacks on every access."""
        stored = self._eri if self.cderi is None else [self.cderi.T @ self.cderi]
        full = [v if v.ndim == 4 else ao2mo.restore(1, v, self.norb) for v in stored]
        return full[0], full[len(full) // 2], full[-1]

    @property
    def pair_matrix(self) -> Array | None:
        """``(pq|rs)`` over ``p ≥ q`` and ``r ≥ s``, if stored with no spin and 8-fold symmetry."""
        return self._eri[0] if len(self._eri) == 1 and self._eri[0].ndim == 2 else None

    def __repr__(self) -> str:
        return f"Hamiltonian(norb={self.norb}, nelec={self.nelec}, ecore={self.ecore})"


def electron_pair(nelec: Any, norb: int) -> tuple[int, int]:
    """Check an electron count, and return it as ``(nα, nβ)``."""
    counts = list(nelec) if np.ndim(nelec) == 1 else [nelec]
    whole = all(isinstance(x, numbers.Real) and float(x).is_integer() for x in counts)
    if not whole or (np.ndim(nelec) == 1 and len(counts) != 2):
        raise ValueError(f"nelec must be a whole number of electrons or a pair, not {nelec!r}")
    total = int(sum(counts))
    alpha = int(counts[0]) if len(counts) == 2 else (total + 1) // 2
    if not (0 <= alpha <= norb and 0 <= total - alpha <= norb):
        raise ValueError(
            f"nelec={nelec!r} is impossible: {norb} orbitals hold 0 to {norb} of each spin"
        )
    return alpha, total - alpha


def _real(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has an irregular shape") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(values).__name__}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite: it contains NaN or infinity")
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"{name} is complex; only real integrals are supported")
    return np.array(array.real, dtype=float, order="C")


def _asymmetry(array: Array, axes: tuple[int, ...]) -> float:
    """The largest change under a transposition, relative to the largest element or 1."""
    if array.size == 0:
        return 0.0
    difference = array - array.transpose(axes)
    return float(difference.max() / max(1.0, array.max(), -array.min()))


def _symmetrised(array: Array, axes: tuple[int, ...], complaint: str) -> Array:
    asymmetry = _asymmetry(array, axes)
    if asymmetry > _ASYMMETRY_TOL:
        raise ValueError(f"{complaint} (relative asymmetry {asymmetry:.1e})")
    if asymmetry:
        array = array + array.transpose(axes)
        array *= 0.5
    return array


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


def _two_body(eri: Any, n: int, name: str) -> Array:
    """A matrix over orbital pairs if ``(pq|rs) = (qp|rs)``, or else the four-index array."""
    v, pairs = _real(eri, name), n * (n + 1) // 2
    packing = _packings(n).get(v.shape)
    if packing is None:
        raise ValueError(
            f"{name} has shape {v.shape}; {n} orbitals need {(n,) * 4}, {(n * n,) * 2}, "
            f"{(pairs,) * 2} or {(pairs * (pairs + 1) // 2,)}"
        )
    if packing == 8:
        return lib.unpack_tril(v)
    v = v.reshape((pairs,) * 2 if packing == 4 else (n,) * 4)
    if packing == 1:
        v = _symmetrised(v, (1, 0, 3, 2), f"{name} is not Hermitian: (pq|rs) ≠ (qp|sr)")
        if _asymmetry(v, (1, 0, 2, 3)) <= 1e-12:
            v = ao2mo.restore(4, 0.5 * (v + v.transpose(1, 0, 2, 3)), n).reshape(pairs, pairs)
    if name != "eri[αβ]":
        swap = (1, 0) if v.ndim == 2 else (2, 3, 0, 1)
        v = _symmetrised(v, swap, f"{name} is not symmetric or not Hermitian: (pq|rs) ≠ (rs|pq)")
    return v
