"""The states that methods find, in the layouts of a witness."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pyscf_sos.proofs.witness import Determinants, State
from pyscf_sos.typing import Array
from pyscf_sos.variational import strings
from pyscf_sos.variational.integrals import Electrons


@dataclass(frozen=True, eq=False)
class Candidate:
    """A state, and the energy that its method gives it. Only the verifier's is a bound."""

    energy: float
    state: State

    def __post_init__(self) -> None:
        if not math.isfinite(self.energy):
            raise RuntimeError(f"the energy of the state came out as {self.energy}")


def fci_state(vectors: Array, norb: int, nelec: Electrons) -> Determinants:
    """From vectors in PySCF's order. Where most coefficients are zero, the others are listed."""
    alpha, beta = (np.ascontiguousarray(strings.occupations(norb, count).T) for count in nelec)
    coefficients = np.reshape(vectors, (len(vectors), -1))
    state = Determinants(alpha=alpha, beta=beta, coefficients=coefficients)
    if 2 * np.count_nonzero(used := coefficients.any(axis=0)) > used.size:
        return state
    pairs = np.argwhere(used.reshape(len(alpha), -1)).astype(np.int32)
    return replace(state, coefficients=coefficients[:, used], pairs=pairs)


def with_core(state: Determinants, core: int, orbitals: Array | None) -> Determinants:
    """The same above ``core`` filled orbitals. ``orbitals`` has the columns of both."""
    alpha, beta = (
        np.pad(s, ((0, 0), (core, 0)), constant_values=True) for s in (state.alpha, state.beta)
    )
    return replace(
        state, alpha=alpha, beta=beta, orbitals=None if orbitals is None else orbitals[None]
    )


def single_determinant(orbitals: Array, nelec: Electrons) -> Determinants:
    """``orbitals`` has the columns of α and of β, the occupied ones first."""
    used = max(*nelec, 1)
    alpha, beta = (np.arange(used)[None] < count for count in nelec)
    sets = orbitals[: 1 if np.array_equal(*orbitals) else 2, :, :used]
    return Determinants(alpha=alpha, beta=beta, coefficients=np.ones((1, 1)), orbitals=sets.copy())


def cisd_state(weight: float, singles: Array, doubles: Array, orbitals: Array) -> Determinants:
    """From the amplitudes of PySCF's closed-shell CISD."""
    occupied, virtual = singles.shape
    i, a = np.indices(singles.shape).reshape(2, -1)
    holes, particles = (
        np.array(list(combinations(range(n), 2)), dtype=int).reshape(-1, 2) for n in singles.shape
    )
    (k, m), (c, d) = (
        np.repeat(holes, len(particles), axis=0).T,
        np.tile(particles, (len(holes), 1)).T,
    )
    once, twice = 1 + np.arange(len(i)), 1 + len(i) + np.arange(len(k))
    listed = np.tile(np.arange(occupied + virtual) < occupied, (1 + len(i) + len(k), 1))
    for rows, hole, particle in ((once, i, a), (twice, k, c), (twice, m, d)):
        listed[rows, hole], listed[rows, occupied + particle] = False, True
    # The signs bring the creators of an excited string back into rising order.
    signs = (-1.0) ** (occupied - 1 - i)
    same_spin = (-1.0) ** (k + m - 1) * (doubles[k, m, c, d] - doubles[k, m, d, c])
    one_spin = np.concatenate([signs * singles.ravel(), same_spin])
    both = np.outer(signs, signs) * doubles.transpose(0, 2, 1, 3).reshape(len(i), -1)
    excited, none = np.append(once, twice), np.zeros(len(one_spin), dtype=int)
    alpha = np.concatenate([[0], excited, none, np.repeat(once, len(once))])
    beta = np.concatenate([[0], none, excited, np.tile(once, len(once))])
    values = np.concatenate([[weight], one_spin, one_spin, both.ravel()])
    order = np.lexsort((beta, alpha))
    order = order[values[order] != 0]
    return Determinants(
        alpha=listed,
        beta=listed,
        coefficients=values[None, order],
        pairs=np.column_stack([alpha[order], beta[order]]).astype(np.int32),
        orbitals=orbitals[None],
    )
