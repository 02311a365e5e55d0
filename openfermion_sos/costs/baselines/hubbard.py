"""Recognises a Hubbard model on a chain or a rectangle, from its integrals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from openfermion_sos.costs.density import packed_unit
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Array

#: Integrals that differ by this share of the hopping are equal, as in a file with nine digits.
_EQUAL = 1e-8


class Axis(NamedTuple):
    length: int
    periodic: bool


@dataclass(frozen=True, kw_only=True)
class HubbardModel:
    """``level N ± tunneling Σ (a†_iσ a_jσ + h.c.) + coulomb Σ n_iα n_iβ``, on one or two axes."""

    axes: tuple[Axis, ...]
    tunneling: float
    coulomb: float
    level: float

    @property
    def sites(self) -> int:
        return math.prod(axis.length for axis in self.axes)


def hubbard_model(ham: Hamiltonian) -> HubbardModel | None:
    """The model that ``ham`` is, up to the order and the signs of its orbitals, if there is one."""
    if ham.spin_dependent or (ham.cderi is None and ham.pair_matrix is None):
        return None
    level = float(ham.h1[0, 0])
    hopping = ham.h1 - level * np.eye(ham.norb)
    tunneling = float(np.abs(hopping).max())
    if not tunneling or np.abs(hopping / tunneling - np.round(hopping / tunneling)).max() > _EQUAL:
        return None
    integrals = ham.pair_matrix if ham.cderi is None else ham.cderi.T @ ham.cderi
    assert integrals is not None
    coulomb = float(integrals[0, 0])
    if np.abs(integrals - np.diag(coulomb * packed_unit(ham.norb))).max() > _EQUAL * tunneling:
        return None
    bonds = np.round(hopping / tunneling)
    for axes, sign in product(_lattices(ham.norb), (-1, 1)):
        if _same_bonds(sign * _adjacency(axes), bonds):
            return HubbardModel(axes=axes, tunneling=tunneling, coulomb=coulomb, level=level)
    return None


def _lattices(sites: int) -> Iterator[tuple[Axis, ...]]:
    """The chains first, since the open 2×2 square is a ring too, and cheaper as one."""
    for width in range(1, math.isqrt(sites) + 1):
        if sites % width == 0:
            lengths = [length for length in (width, sites // width) if length > 1]
            ends = ((False, True) if length > 2 else (False,) for length in lengths)
            yield from (tuple(map(Axis, lengths, periodic)) for periodic in product(*ends))


def _adjacency(axes: tuple[Axis, ...]) -> Array:
    total = np.zeros((1, 1))
    for length, periodic in axes:
        line = np.eye(length, k=1) + periodic * np.eye(length, k=1 - length)
        total = np.kron(total, np.eye(length)) + np.kron(np.eye(len(total)), line + line.T)
    return total


def _same_bonds(lattice: Array, bonds: Array) -> bool:
    """Whether an order and signs of the orbitals turn ``bonds`` into ``lattice``."""
    if np.abs(np.linalg.eigvalsh(lattice) - np.linalg.eigvalsh(bonds)).max() > _EQUAL:
        return False
    # In this order each site has an earlier neighbour, and a wrong choice soon breaks a plaquette.
    order, _ = breadth_first_order(np.abs(lattice), 0)
    lattice = lattice[np.ix_(order, order)]
    pending = [([orbital], [1.0]) for orbital in range(len(bonds))]
    while pending:
        placed, signs = pending.pop()
        if len(placed) == len(bonds):
            return True
        wanted = lattice[len(placed), : len(placed)]
        neighbour = placed[np.flatnonzero(wanted)[0]]
        for orbital, sign in product(np.flatnonzero(bonds[neighbour]).tolist(), (1.0, -1.0)):
            fits = np.array_equal(sign * bonds[orbital, placed] * signs, wanted)
            if fits and orbital not in placed:
                pending.append(([*placed, orbital], [*signs, sign]))
    return False
