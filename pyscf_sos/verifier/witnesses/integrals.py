"""The Hamiltonian in a state's orbitals, and a crude bound below its spectrum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.packing import unpack_triangle
from pyscf_sos.proofs.witness import Counts
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import FLOPS_PER_STEP, stored_bytes, unpacking_effort
from pyscf_sos.verifier.proof import unpacking_error
from pyscf_sos.verifier.rounding import EPSILON, growth, norm
from pyscf_sos.verifier.witnesses.elements import ALL_UNDERFLOW, Spending

#: The allowance is of first order in the distance of the orbitals from orthonormal ones.
_LEAST_ORTHONORMAL = 1e-6
_UNPACKED_AT_A_TIME = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Integrals:
    """``H − ecore`` between the states of some orbitals, within an operator norm of ``error``."""

    h1s: Array
    eris: tuple[Array, ...]
    error: float

    def real_part(self) -> Integrals:
        """All that matters between states with real amplitudes."""
        return replace(self, h1s=self.h1s.real, eris=tuple(eri.real for eri in self.eris))


def in_orbitals(
    ham: Hamiltonian, orbitals: Array | None, nelec: Counts, spending: Spending
) -> Integrals:
    """The exact orbitals are ``U (U†U)^−½``, which are orthonormal and keep the irreps of ``U``."""
    if orbitals is None:
        effort = unpacking_effort(ham)
        spending.spend(effort.steps, effort.scratch)
        spending.held += 8.0 * ham.norb**4 * bool(effort.scratch)
        return Integrals(h1s=ham.h1s, eris=ham.eris, error=unpacking_error(ham))
    (n, m), alpha, beta = orbitals.shape[1:], orbitals[0], orbitals[-1]
    epsilon = EPSILON * growth(orbitals)
    skew = max(norm(u.conj().T @ u - np.eye(m)) for u in orbitals) + epsilon * (n + 2) * m
    if not skew <= _LEAST_ORTHONORMAL:
        raise VerificationError(f"invalid witness: its orbitals are not orthonormal ({skew:.1e})")
    h1s = np.array([u.conj().T @ h1 @ u for u, h1 in zip((alpha, beta), ham.h1s)])
    spins = [(alpha, alpha), (alpha, beta), (beta, beta)]
    spins = spins if ham.spin_dependent or len(orbitals) == 2 else spins[:1]
    eris, rounding = zip(*(_two_body(ham, k, *pair, spending) for k, pair in enumerate(spins)))
    # Each product with the orbitals errs by n ε √m times the Frobenius norm of its other factor.
    one_body = 3 * (skew + epsilon * n * m**0.5) * norm(ham.h1)
    two_body = max(5 * skew * (norm(eri) + own) + own for eri, own in zip(eris, rounding))
    electrons = sum(nelec)
    error = electrons * one_body + 0.5 * electrons * (electrons - 1) * two_body
    underflow = ALL_UNDERFLOW * (1 + (0.0 if ham.cderi is None else norm(ham.cderi)))
    return Integrals(h1s=h1s, eris=(eris * 3)[:3], error=error + underflow)


def _two_body(
    ham: Hamiltonian, block: int, left: Array, right: Array, spending: Spending
) -> tuple[Array, float]:
    """A block of integrals, and a bound on the Frobenius norm of its rounding."""
    (n, m), source = left.shape, ham.pair_matrix if ham.cderi is None else ham.cderi
    per_index = EPSILON * growth(left) * n * m**0.5
    if source is None or np.iscomplexobj(left):
        effort, parts = unpacking_effort(ham), 1 + (ham.is_complex or np.iscomplexobj(left))
        scratch = effort.scratch + 24 * parts * m * n**3 + 16 * (parts - 1) * n**4
        spending.spend(effort.steps + 8 * parts**2 * m * n**4 / FLOPS_PER_STEP, scratch)
        eri = ham.eris[block]
        rounding = 4 * per_index * norm(eri) + (0 if ham.cderi is None else unpacking_error(ham))
        for orbitals in (left.conj(), left, right.conj(), right):
            eri = np.tensordot(eri, orbitals, (0, 0))
    else:
        flops = (len(source) + m * m) * (4 * m * n * n + 2 * m**4 * (ham.cderi is not None))
        scratch = 8.0 * (2 * len(source) * m * m + m**4 + 3 * max(_UNPACKED_AT_A_TIME, n * n))
        spending.spend(flops / FLOPS_PER_STEP + stored_bytes(ham) / 40, scratch)
        half = _rotated_rows(source, right)
        if ham.cderi is None:
            eri = _rotated_rows(half.T, left).T
            rounding = 4 * per_index * 2 * norm(source)
        else:
            eri = (half if left is right else _rotated_rows(source, left)).T @ half
            rounding = (4 * per_index + EPSILON * len(source)) * 2 * norm(source) * norm(source)
    spending.held += eri.nbytes
    return eri.reshape(m, m, m, m), rounding


def _rotated_rows(packed: Array, orbitals: Array) -> Array:
    """``Uᵀ X U``, flattened, for the symmetric matrix ``X`` that each row packs."""
    (n, m), places = orbitals.shape, unpack_triangle(np.arange(packed.shape[1]))
    rotated, step = np.empty((len(packed), m, m)), max(1, _UNPACKED_AT_A_TIME // n**2)
    for start in range(0, len(packed), step):
        rows = slice(start, start + step)
        rotated[rows] = orbitals.T @ (packed[rows][:, places] @ orbitals)
    return rotated.reshape(len(packed), -1)


def spectrum_floor(integrals: Integrals, nelec: Counts, careful: bool, spending: Spending) -> float:
    """A number below all eigenvalues, for integrals that are the same for both spins.

    Each electron has at least a level of ``h1``, and each pair the lowest one of the repulsion.
    Without ``careful``, norms stand in for those levels.
    """
    (h1, _), eri, electrons = integrals.h1s, integrals.eris[1], sum(nelec)
    pairs, m = 0.5 * electrons * (electrons - 1), len(h1)
    size = electrons * norm(h1) + pairs * norm(eri)
    if not careful:
        return -2 * size - integrals.error
    spending.spend(30 * growth(eri) * m**6 / FLOPS_PER_STEP, 7.0 * eri.nbytes)
    levels = _levels_from_below(h1)
    repulsion = _levels_from_below(eri.transpose(0, 2, 1, 3).reshape(m * m, -1))[0]
    floor = float(sum(levels[:count].sum() for count in nelec) + pairs * repulsion)
    return floor - EPSILON * (m + 4) * size - integrals.error


def _levels_from_below(matrix: Array) -> Array:
    """Those of the Hermitian part, by Kahan's bound, so that the eigensolver is not trusted."""
    matrix, n = 0.5 * (matrix + matrix.conj().T), len(matrix)
    if not np.isfinite(matrix).all():
        return np.full(n, -np.inf)
    levels, vectors = np.linalg.eigh(matrix)
    if not norm(vectors.conj().T @ vectors - np.eye(n)) < 0.1:
        return np.full(n, -np.inf)
    rounding = EPSILON * growth(matrix) * (n + 4) * n**0.5 * norm(matrix)
    residual = norm(matrix @ vectors - vectors * levels) + rounding
    return np.sort(levels) - 2 * residual - ALL_UNDERFLOW
