"""From factors to the Hamiltonian that they stand for, and its exact certificate."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pyscf import lib

from openfermion_sos.costs.density import shifted
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.reference import Reference
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.fitting.walk import Walk, Widths
from openfermion_sos.operators.index_order import converted_hamiltonian
from pyscf_sos import Certificate
from pyscf_sos.backend import Array, QuasiNewton, Workers, orbital_squares
from pyscf_sos.certificate import DensitySquares, SharedBases
from pyscf_sos.verifier import certify


class _Point(NamedTuple):
    change: Array
    value: float
    gradient: Array


def restored(target: Target, factors: Factors, reference: Reference, offset: float) -> Target:
    """The fitted Hamiltonian, whose energy in the reference is the exact one plus ``offset``.

    It has the misfit's mean field, and its axes are the ``L``.
    """
    ham, pairs = target.ham, target.pairs
    vectors = factors.vectors(pairs)
    field, constant = reference.restoration(target.misfit(vectors))
    plain, shift = vectors / pairs.scales, lib.pack_tril(target.shift)
    eri = plain.T @ plain + (np.outer(pairs.unit, shift) + np.outer(shift, pairs.unit))
    h1 = ham.h1 + 0.5 * (field + field.T)
    fitted = converted_hamiltonian(h1, eri, ham.ecore + constant + offset)
    fitted.nelec = target.nelec
    return replace(target, ham=fitted, axes=vectors)


def recentred(fitted: Target, factors: Factors, walk: Walk) -> Factors:
    """The best constants and chemical potential, now that the exchange field is restored too."""
    size = float(np.square(factors.weights).mean()) ** 0.5 or walk.exact_gap**0.5
    level_size = walk.exact_gap / fitted.norb

    def moved(change: Array) -> Factors:
        weights = factors.weights.copy()
        weights[..., -1] += size * change[:-1].reshape(weights.shape[:2])
        return replace(factors, weights=weights, level=factors.level + level_size * change[-1])

    def point(widths: Widths, start: Array, step: Array) -> _Point:
        price = walk.price(moved(start + step), fitted.axes, widths)
        slope = np.append(size * price.by_weight[..., -1], level_size * price.by_level)
        return _Point(start + step, price.value, slope)

    changes = [zero := np.zeros(len(fitted.axes) + 1)]
    for width in SETTINGS.recentring_widths:
        widths = Widths(weight=width * size, level=width * level_size)
        history = QuasiNewton(len(zero), SETTINGS.history, float, Workers())
        here = point(widths, changes[-1], zero)
        for _ in range(SETTINGS.recentring_steps):
            if (lower := history.descend(here, partial(point, widths, here.change))) is None:
                break
            here = lower
        changes.append(here.change)
    return min(map(moved, changes), key=lambda f: walk.price(f, fitted.axes, widths).lambda_eff)


def certificate_for(fitted: Target, factors: Factors) -> Certificate:
    """The generators of the factors, and those of the one-body matrix that they leave."""
    n, electrons, pairs = fitted.norb, fitted.electrons, fitted.pairs
    bases = SharedBases(orbitals=factors.orbitals, weights=factors.weights[..., :-1].copy())
    means = bases.weights.sum(axis=2).ravel() / n
    centres = n * means - factors.weights[..., -1].ravel()
    # In the sector, the trace of a generator only moves its centre.
    net = centres - electrons * means
    levels, orbitals = np.linalg.eigh(fitted.one_body + pairs.matrices(net @ fitted.axes))
    level = float(levels.mean()) + factors.level
    energy = fitted.ham.ecore + electrons * level - 0.5 * net @ net
    energy += 2 * np.minimum(levels - level, 0).sum()
    traceless = DensitySquares(fitted.axes / pairs.scales, net, lib.pack_tril(fitted.shift), level)
    draft = Certificate(
        algebra="spin-free",
        sector="n",
        nelec=fitted.nelec,
        norb=n,
        energy=float(energy),
        lower_bound=-np.inf,
        squares=tuple(orbital_squares(levels - level, orbitals)),
        density=replace(shifted(traceless, means, n, electrons), bases=bases),
    )
    return certify(draft, fitted.ham)
