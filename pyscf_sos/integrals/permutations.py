"""Gives integrals their permutation symmetry exactly.

Averaging ``(pq|rs)`` with ``(rs|pq)`` leaves the operator as it is. Taking the Hermitian part keeps
the real part of every expectation value, so a bound on it also bounds the eigenvalues of what was
given. Averaging ``(pq|rs)`` with ``(qp|rs)`` changes the operator, and is done only to rounding.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos.integrals import rounding
from pyscf_sos.integrals.arrays import narrowed
from pyscf_sos.integrals.packing import unpack_triangle
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.typing import Array

#: The rounding of a well-conditioned transformation, relative to the integrals concerned.
LAST_DIGITS = 1e-13
#: Two samples of the same noise have largest elements within this factor.
NOISE_SPREAD = 8.0
_ADJOINT = (1, 0, 3, 2)


def hermitian_one_body(h1: Array, overall: float) -> Array:
    """``overall`` is the largest integral of the Hamiltonian."""
    adjoint = h1.transpose(0, 2, 1).conj()
    differences = _differences(h1, adjoint)
    typical = rounding.typical_size(np.abs(h1).max(axis=(0, 2)), overall)
    for spin in differences:
        if not rounding.is_rounding(spin, typical):
            raise _refusal("h1 is not Hermitian", spin, typical)
    return narrowed(_mean(h1, adjoint))


def packed_factors(factors: Array, doubts: list[str]) -> Array:
    """The symmetric part of each factor. The rest enters the Hermitian part only as its square."""
    if factors.ndim == 2:
        return factors
    differences, sizes = _differences(factors, factors.transpose(0, 2, 1)), _peaks(factors, 2)
    overall = rounding.largest(sizes)
    typical = rounding.typical_size(sizes.max(axis=0, initial=0), overall)
    if not rounding.is_rounding(differences, typical):
        raise _refusal("cderi is not symmetric", differences, typical)
    by_factor = differences.max(axis=(1, 2))
    del differences
    unseen = np.maximum(rounding.REPORTED_CHANGE**0.5 * sizes.max(axis=1), 1e-8 * overall)
    if (by_factor > unseen).any():
        doubts.append(
            f"cderi is symmetric only to {by_factor.max():.1e}; the bound is for its symmetric part"
        )
    rows, columns = np.tril_indices(factors.shape[1])
    return np.ascontiguousarray(_mean(factors[:, rows, columns], factors[:, columns, rows]))


def symmetric_two_body(v: Array, name: str, overall: float, doubts: list[str]) -> Array:
    """A matrix over orbital pairs if ``(pq|rs) = (qp|rs)``, or else the four-index array."""
    sizes = pair_peaks(v)
    typical, noise = rounding.typical_size(sizes.max(axis=1), overall), np.zeros_like(sizes)
    image = v
    for axes, complaint in _rules(v.ndim, name).items():
        if np.array_equal(v, image := _image(v, axes)):
            continue
        differences = _differences(v, image)
        by_pair = pair_peaks(differences)
        if not rounding.is_rounding(differences, typical, by_pair.diagonal()):
            raise _refusal(f"{name} {complaint}", differences, typical)
        del differences
        noise = np.maximum(noise, by_pair)
        v = _mean(v, image)
    del image
    if noise.max() > rounding.NOTICEABLE * typical:
        doubts.append(rounding.noise_report(name, noise.max()))
    if np.iscomplexobj(v := narrowed(v)):
        return v
    return v if v.ndim == 2 else _packed_if_eight_fold(v, name, noise, typical, doubts)


def symmetric_sparse(v: SparseTensor, name: str, overall: float, doubts: list[str]) -> SparseTensor:
    """The same for a sparse tensor, which is never averaged with ``(qp|rs)``."""
    if not np.isfinite(v.values).all():
        raise ValueError(f"{name} is not finite: it contains NaN or infinity")
    by_orbital = abs(v.matrix).max(axis=1).toarray().reshape(v.norb, -1).max(axis=1)
    typical = rounding.typical_size(by_orbital, overall)
    for axes, complaint in _rules(4, name).items():
        if v.equals(image := _image(v, axes)):
            continue
        differences = abs(v - image)
        if not rounding.is_rounding(differences.values, typical):
            raise _refusal(f"{name} {complaint}", differences, typical)
        if differences.max() > rounding.NOTICEABLE * typical:
            doubts.append(rounding.noise_report(name, differences.max()))
        v = 0.5 * v + 0.5 * image
    return narrowed(v)


def _image(v: Any, axes: tuple[int, ...]) -> Any:
    image = v.transpose(*axes)
    return image.conj() if axes == _ADJOINT and np.iscomplexobj(v) else image


def _rules(ndim: int, name: str) -> dict[tuple[int, ...], str]:
    """The orders of the axes that must leave a block as it is, each with its complaint."""
    rules: dict[tuple[int, ...], str] = {}
    if ndim == 4:
        rules[_ADJOINT] = "is not Hermitian: (pq|rs) ≠ (qp|sr)*"
    if name != "eri[αβ]":
        swap = (1, 0) if ndim == 2 else (2, 3, 0, 1)
        rules[swap] = "is not symmetric or not Hermitian: (pq|rs) ≠ (rs|pq)"
    return rules


def averaging_report(name: str, worst: float) -> str:
    return (
        f"in {name}, (pq|rs) and (qp|rs) differ by up to {worst:.1e}, which looks like rounding. "
        "The bound is for their average"
    )


def _packed_if_eight_fold(
    v: Array, name: str, noise: Array, typical: float, doubts: list[str]
) -> Array:
    """``noise`` has, for each pair, the asymmetry that can only have been rounding."""
    n, excess = len(v), pair_peaks(_differences(v, v.swapaxes(0, 1)))
    if excess.any():
        # Only integrals with p ≠ q and r ≠ s can differ, so U and V do not set the tolerance.
        apart = ~np.eye(n, dtype=bool)
        sizes = np.array([rounding.largest(v[p][apart[p]][:, apart]) for p in range(n)])
        last_digits = LAST_DIGITS * np.minimum.outer(sizes, sizes)
        if ((excess - last_digits) / NOISE_SPREAD > noise).any():
            return v
        if excess.max() > rounding.REPORTED_CHANGE * typical:
            doubts.append(averaging_report(name, excess.max()))
    return eight_fold_part(v)


def eight_fold_part(v: Array) -> Array:
    """The matrix over orbital pairs that is nearest to Hermitian four-index integrals."""
    p, q = np.tril_indices(len(v))
    return np.ascontiguousarray(_mean(v[p, q][:, p, q], v[q, p][:, p, q]))


def _differences(array: Array, image: Array) -> Array:
    with np.errstate(over="ignore"):
        difference = array - image
    return np.abs(difference, out=None if np.iscomplexobj(difference) else difference)


def _mean(a: Array, b: Array) -> Array:
    """Symmetric in its arguments, and exact where they are equal, over all doubles."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        mean = np.add(a, b, order="C")
        mean *= 0.5
    if not np.isfinite(rounding.largest(mean)):
        huge = ~np.isfinite(mean)
        mean[huge] = 0.5 * a[huge] + 0.5 * b[huge]
    return mean


def _peaks(array: Array, axis: int | tuple[int, ...]) -> Array:
    if np.iscomplexobj(array):
        return np.abs(array).max(axis=axis)
    return np.maximum(array.max(axis=axis), -array.min(axis=axis))


def pair_peaks(v: Array) -> Array:
    """The largest magnitude in each ``(pq|··)``, as an ``(n, n)`` matrix."""
    return unpack_triangle(_peaks(v, 1)) if v.ndim == 2 else _peaks(v, (2, 3))


def _refusal(complaint: str, differences: Array | SparseTensor, typical: float) -> ValueError:
    where = list(map(int, np.unravel_index(differences.argmax(), differences.shape)))
    return ValueError(
        f"{complaint} (an asymmetry of {differences.max():.1e} at {where}, among values of about "
        f"{typical:.1e})"
    )
