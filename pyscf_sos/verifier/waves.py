"""Takes a Hamiltonian from the sites of a lattice to its waves, and bounds what is lost.

Let ``Π`` be the mean over the translations. It drops the words in the waves that change the
momentum, and raises no norm. ``H − Π H`` is bounded in the sites. ``Π H`` is also the mean of the
few words that are left when each is moved to the first cell, so only those are transformed.

The true waves have the unitary polar factors of the stored ``bands``. A ladder operator has the
norm of its vector, so the distance of the computed waves from those costs no sum over words.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyscf_sos.integrals.lattice import Lattice
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import FLOPS_PER_STEP
from pyscf_sos.verifier.expansion import HermitianSum
from pyscf_sos.verifier.ordering import Pattern
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, one_norm

_ONE_BODY, _TWO_BODY = (True, False), (True, True, False, False)
#: The relative error of an amplitude: its angle, a sine good to four last places, and two products.
_AMPLITUDE_ERROR = 32 * EPSILON

_Words = tuple[Pattern, Array, Array]


def add_in_waves(total: HermitianSum, in_sites: HermitianSum, lattice: Lattice) -> float:
    """Add the one sum to the other. Returns a bound on the norm of what is missing then."""
    places, words, charge = _Places(lattice), [], 0.0
    for pattern, modes, values in in_sites.words():
        if pattern in (_ONE_BODY, _TWO_BODY):
            words.append((pattern, modes, values))
        elif pattern:
            charge += one_norm(values)
        else:
            total.add(pattern, modes, values)
    charge += in_sites.rounding + _distance_from_mean(words, places, total)

    first_cell = total.beside()
    for pattern, modes, values in words:
        first_cell.add(pattern, *places.moved(modes, values, -places.cell[modes[0] >> 1]))
    waves = _Waves(lattice, places)
    for pattern, modes, values in first_cell.words():
        if not pattern:  # it has no constant
            continue
        charge += math.expm1(len(pattern) * waves.distance) * one_norm(values)
        spins = 2 ** np.arange(len(modes)) @ (modes & 1)
        for alike in (spins == own for own in np.unique(spins)):
            for moved, product, error in waves.transformed(modes[:, alike], values[alike], total):
                # Real totals take less memory, so an imaginary part that is rounding is charged.
                if (size := one_norm(product.imag)) <= error:
                    product, charge = product.real.copy(), charge + size
                total.add(pattern, moved, product)
                charge += 2 * error
    return (charge + first_cell.rounding) * (1 + 1e-9)


def _distance_from_mean(words: Sequence[_Words], places: _Places, total: HermitianSum) -> float:
    """Along an axis, no translation is more than half of its length in steps."""
    distance = 0.0
    for step, length in zip(np.eye(len(places.shape), dtype=int), places.shape.tolist()):
        change = total.beside()
        for pattern, modes, values in words:
            change.add(pattern, modes, -values)
            change.add(pattern, *places.moved(modes, values, step))
        distance += length // 2 * change.norm()
    return distance


class _Places:
    """The cell of each orbital, and its place within that."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice, self.shape = lattice, np.array(lattice.shape)
        place = np.argsort(lattice.sites.ravel())
        *cell, self.within = np.unravel_index(place, lattice.sites.shape)
        self.cell = np.transpose(cell)

    def moved(self, modes: Array, values: Array, steps: Array) -> tuple[Array, Array]:
        """Words translated by one vector of cells, or each by its own."""
        lattice, orbitals = self._lattice, modes >> 1
        turns, cells = np.divmod(self.cell[orbitals] + steps, self.shape)
        images = lattice.sites[(*np.moveaxis(cells, -1, 0), self.within[orbitals])]
        signs = lattice.signs[orbitals] * lattice.signs[images]
        signs = signs * (1 - 2 * (turns @ lattice.antiperiodic % 2))
        return (2 * images + (modes & 1)).astype(np.int32), signs.prod(axis=0) * values


class _Waves:
    """``a_p = Σ_j rows[p, j] b_j``, where each row is within ``distance`` of the true one."""

    def __init__(self, lattice: Lattice, places: _Places) -> None:
        self._shape, count, bands = places.shape, len(lattice.bands), lattice.sites.shape[-1]
        self._momenta, self._bands = np.indices(lattice.shape).reshape(-1, count).T, bands
        # The angles are reduced as whole numbers, in units of π / count.
        doubled = (2 * self._momenta + lattice.antiperiodic) * (count // self._shape)
        angles = np.pi / count * ((places.cell @ doubled.T + count) % (2 * count) - count)
        phases = lattice.signs[:, None] / math.sqrt(count) * (np.cos(angles) + 1j * np.sin(angles))
        amplitudes = lattice.bands[:, places.within].transpose(1, 0, 2)
        self._rows = (phases[:, :, None] * amplitudes).reshape(count * bands, -1)
        overlaps = lattice.bands.conj().transpose(0, 2, 1) @ lattice.bands - np.eye(bands)
        defect = float(np.abs(overlaps).sum(axis=(1, 2)).max())
        defect += 4 * EPSILON * (bands + 2) * bands**2 * (1 + defect)
        self.distance = defect + _AMPLITUDE_ERROR * (1 + defect) if defect < 0.5 else math.inf

    def transformed(
        self, modes: Array, values: Array, meter: HermitianSum
    ) -> Iterator[tuple[Array, Array, float]]:
        """For each momentum transfer: words, their coefficients, and the 1-norm of the errors.

        The given words all have the same spins. Their outer ladders are a pair, as are the inner.
        """
        n, orbitals, spins = len(self._rows), modes.astype(np.int64) >> 1, modes[:, :1] & 1
        outer, row = np.unique(orbitals[0] * n + orbitals[-1], return_inverse=True)
        two_body = len(modes) == 4
        keys = orbitals[1] * n + orbitals[2] if two_body else np.zeros_like(row)
        inner, column = np.unique(keys, return_inverse=True)
        matrix = sparse.csr_array((values, (row, column)))
        side, pairs = n * self._bands, len(outer) + len(inner)
        flops = 8.0 * side * (10 * len(values) + 50 * pairs + len(outer) * side)
        for transfer in self._momenta[: None if two_body else 1]:
            meter.spend(flops / FLOPS_PER_STEP, scratch=64.0 * side * (pairs + side))
            (first, last), left = self._pairs(outer, transfer)
            words, right = [first, last], np.ones((1, 1))
            if two_body:
                middle, right = self._pairs(inner, -transfer)
                words = [first.repeat(side), *np.tile(middle, side), last.repeat(side)]
            product = (left.T @ (matrix @ right)).ravel()
            size = float(np.abs(left).sum(axis=1) @ (abs(matrix) @ np.abs(right).sum(axis=1)))
            error = 2 * EPSILON * (pairs + 8) * size * (2 if np.iscomplexobj(values) else 1)
            error += UNDERFLOW * (8 + size + float(np.abs(values).sum())) * len(values) * side**2
            yield (2 * np.array(words) + spins).astype(np.int32), product, error

    def _pairs(self, pairs: Array, transfer: Array) -> tuple[Array, Array]:
        """The ``b†_i b_j`` with this transfer of momentum, and their shares in ``a†_p a_q``."""
        n, bands = len(self._rows), self._bands
        partners: Any = np.ravel_multi_index((self._momenta - transfer).T, self._shape, mode="wrap")
        created, band = np.divmod(np.arange(n * bands), bands)
        removed = bands * partners[created // bands] + band
        p, q = np.divmod(pairs, n)
        shares = self._rows[p][:, created].conj() * self._rows[q][:, removed]
        return np.array([created, removed]), shares
