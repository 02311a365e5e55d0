"""Orbitals and their order for DMRG.

Localised orbitals suit extended molecules and magnetic clusters, and natural ones compact molecules
in large bases. No cheap test tells which is better, so both are tried. Neither mixes irreps.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np
from scipy import linalg

from pyscf_sos.relaxation.natural import natural_orbitals
from pyscf_sos.typing import Array
from pyscf_sos.variational.configurations import leading_configurations
from pyscf_sos.variational.integrals import ScaledIntegrals
from pyscf_sos.variational.levels import Level

_LOCALISING_STEPS = 300
#: Localised orbitals are tried only if they raise ``Σ (pp|pp)`` by this factor over the given ones,
#: and those only if they do over the natural ones.
_MORE_LOCAL = 1.05
#: Local orbitals mix the nearly empty ones of a large basis with the full ones. So natural ones
#: come first if more than that share of them has less than this occupation.
_NEARLY_EMPTY, _MOST_NEARLY_EMPTY = 0.02, 1 / 3
#: Beside others, many natural orbitals are not tried if more than that share of them is this near
#: to half full, beyond those of the spin.
_OPEN, _MOST_OPEN = 0.7, 1 / 4
#: How far a filling stays from 0 and 2. A start lacks the quantum numbers that its filling makes
#: unlikely, and with irreps or a second state the sweeps may never regain them. Those runs get the
#: wider margin. On few orbitals they get no filling, and no point group is looked for.
_MARGIN, _WIDE_MARGIN, _FEW = 0.02, 0.2, 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites:
    """A choice of orbitals for a level.

    Attributes:
        orbitals: as columns, in the order of the sites.
        filling: the occupations of the random start, or ``None`` to leave them open.
    """

    integrals: ScaledIntegrals
    level: Level
    orbitals: Array
    filling: Array | None


def local_sites(integrals: ScaledIntegrals, level: Level, orbitals: Array) -> Iterator[Sites]:
    """Evenly filled, and then open: either start may end in a local minimum.

    A cluster's own occupations do so more often than both.
    """
    sites = Sites(
        integrals=integrals, level=level, orbitals=_ordered(integrals, orbitals), filling=None
    )
    if integrals.norb > _FEW:
        even = np.full(integrals.norb, sum(level.nelec) / integrals.norb)
        yield replace(sites, filling=even.clip(_MARGIN, 2 - _MARGIN))
    yield sites


def candidate_sites(
    integrals: ScaledIntegrals, level: Level, rdm1: Array | None, symmetric: ScaledIntegrals | None
) -> Iterator[Sites]:
    """``rdm1`` is that of the level, and ``symmetric`` has irreps where ``integrals`` has none."""
    if rdm1 is None and (densities := integrals.model_densities(level.nelec)) is not None:
        rdm1 = densities.sum(axis=0)
        if level.root or integrals.orbsym.any():
            rdm1 += leading_configurations(integrals, level).excitation
    eri, given = integrals.eris[1], np.eye(integrals.norb)
    if rdm1 is None:
        yield from local_sites(integrals, level, given)
        return
    occupations, local = np.linalg.eigvalsh(rdm1), _localised(eri, integrals.orbsym)
    natural = _natural_sites(integrals, level, rdm1, symmetric)

    def more_local(first: Array, second: Array) -> bool:
        return (
            _repulsion_gradient(eri, first)[1] > _MORE_LOCAL * _repulsion_gradient(eri, second)[1]
        )

    sets = [local] * more_local(local, given) + [given] * more_local(given, natural.orbitals)
    # Each set has its first start before any has its second.
    first, *second = zip(*(local_sites(integrals, level, own) for own in sets)) if sets else [()]
    paired_but_open = np.sum(np.abs(occupations - 1) < _OPEN) - abs(level.nelec[0] - level.nelec[1])
    if np.mean(occupations < _NEARLY_EMPTY) > _MOST_NEARLY_EMPTY:
        yield from (natural, *first)
    elif not sets or integrals.norb <= _FEW or paired_but_open <= _MOST_OPEN * integrals.norb:
        yield from chain(first, [natural], *second)
    else:
        yield from chain(first, *second)


def _natural_sites(
    integrals: ScaledIntegrals, level: Level, rdm1: Array, symmetric: ScaledIntegrals | None
) -> Sites:
    """With a point group that was found, the irrep is that of the leading determinant."""
    few = integrals.norb <= _FEW
    integrals = integrals if few else symmetric or integrals
    orbitals = _ordered(integrals, natural_orbitals(rdm1, integrals.orbsym)[:, ::-1])
    filling = (orbitals.conj().T @ rdm1 @ orbitals).diagonal().real
    if integrals is symmetric:
        shells = np.argsort(-filling, kind="stable")[min(level.nelec) : max(level.nelec)]
        irreps = symmetric.orbsym[np.abs(orbitals[:, shells]).argmax(axis=0)]
        level = replace(level, irrep=int(np.bitwise_xor.reduce(irreps)))
    named = bool(level.root or integrals.orbsym.any())
    margin = _WIDE_MARGIN if named else _MARGIN
    start = None if few and named else filling.clip(margin, 2 - margin)
    return Sites(integrals=integrals, level=level, orbitals=orbitals, filling=start)


def _ordered(integrals: ScaledIntegrals, orbitals: Array) -> Array:
    return orbitals[:, _order(integrals.rotated(orbitals))]


def _localised(eri: Array, orbsym: Array) -> Array:
    """Edmiston and Ruedenberg's orbitals. ``Σ (pp|pp)`` is convex, so each step raises it."""
    irreps = [np.ix_(orbsym == irrep, orbsym == irrep) for irrep in np.unique(orbsym)]
    orbitals = np.zeros(eri.shape[:2], eri.dtype)
    direction = np.random.default_rng(0).standard_normal(orbitals.shape)
    for _ in range(_LOCALISING_STEPS + 1):
        for within in irreps:
            orbitals[within] = linalg.polar(direction[within])[0]
        direction = _repulsion_gradient(eri, orbitals)[0]
    return orbitals


def _repulsion_gradient(eri: Array, orbitals: Array) -> tuple[Array, float]:
    """Each orbital times its own potential, and the sum of their self-repulsions."""
    n = len(orbitals)
    potentials = eri.reshape(n * n, -1) @ (orbitals.conj()[:, None] * orbitals).reshape(n * n, n)
    gradient = np.einsum("pqi,qi->pi", potentials.reshape(n, n, n), orbitals)
    return gradient, float(np.vdot(gradient, orbitals).real)


def _order(integrals: ScaledIntegrals) -> Array:
    """The given order or Fiedler's, with swaps that bring coupled orbitals closer."""
    coupling = np.abs(np.einsum("pqqp->pq", integrals.eris[1]))
    coupling += 1e-3 * np.abs(integrals.h1s).mean(axis=0)  # a lattice has no exchange
    coupling += coupling.T
    sites = np.arange(integrals.norb)
    squared_distances = np.subtract.outer(sites, sites) ** 2

    def length(order: Array) -> float:
        return float(np.vdot(coupling[order][:, order], squared_distances))

    fiedler = np.linalg.eigh(np.diag(coupling.sum(axis=1)) - coupling)[1][:, 1]
    order = min(sites, np.argsort(fiedler, kind="stable"), key=length)
    shortest, before = length(order), np.inf
    while shortest < 0.999 * before:
        before = shortest
        for pair in combinations(sites, 2):
            swapped = order.copy()
            swapped[list(pair)] = order[list(pair[::-1])]
            if (trial := length(swapped)) < shortest:
                order, shortest = swapped, trial
    return order
