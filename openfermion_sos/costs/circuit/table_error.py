"""What rounding the circuit's angles and probabilities does to an energy.

Each entry is taken to be off by a random amount within half a step, and the energy is that of a
determinant. This estimates the root mean square of the error, and bounds nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.circuit.counts import Bits, Shape, step_toffolis
from openfermion_sos.costs.circuit.tables import Ranks, ladders_of, multiplied_out, ranks_of
from pyscf_sos import Certificate
from pyscf_sos.backend import Array

#: A gate's angle is half that of the orbitals, so the table of those spans two turns.
_ANGLE_RANGE = 4 * math.pi
_UNIFORM_SPREAD = 12**-0.5
_MOST_BITS = 60


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """The energy's response to errors of unit spread in every entry of a table.

    Attributes:
        to_angles: the spread of the energy, to first order.
        to_squared_angles: its mean change, to second order.
        to_probabilities: its spread, for errors in units of the table's mean probability.
    """

    to_angles: float
    to_squared_angles: float
    to_probabilities: float

    def error(self, bits: Bits) -> float:
        angle = math.ldexp(_UNIFORM_SPREAD * _ANGLE_RANGE, -bits.rotation)
        probability = math.ldexp(_UNIFORM_SPREAD, -bits.coefficient)
        return math.hypot(
            self.to_angles * angle,
            self.to_squared_angles * angle**2,
            self.to_probabilities * probability,
        )

    def cheapest_bits(self, budget: float, norb: int, shape: Shape) -> Bits:
        counts = range(1, _MOST_BITS + 1)
        choices = (Bits(rotation=r, coefficient=c) for r in counts for c in counts)
        enough = [bits for bits in choices if self.error(bits) <= budget]
        if not enough:
            raise ValueError(f"max_table_error={budget:g} needs more than {_MOST_BITS} bits")
        return min(enough, key=lambda bits: step_toffolis(norb, shape, bits))


def sensitivity_of(certificate: Certificate, shape: Shape, rdm1s: Array) -> Sensitivity:
    """The sensitivity in the determinant with these α and β densities."""
    assert certificate.density is not None
    sums = _Sums()
    for ranks in ranks_of(certificate.density, shape):
        _add_densities(sums, ranks, rdm1s)
    particles = rdm1s.sum(axis=0)
    for creates, density in ((False, particles), (True, 2 * np.eye(certificate.norb) - particles)):
        ladders = ladders_of(certificate, creates)
        images = ladders.orbitals @ density
        fillings = (images * ladders.orbitals).sum(axis=1)
        # An orbital that is tilted at random takes on some of the mean filling.
        drifts = ladders.weights * (np.trace(density) / len(density) - fillings)
        sums.add_orbitals(ladders.orbitals, 2 * ladders.weights[:, None] * images, drifts)
        sums.add_generators(ladders.weights, ladders.weights * fillings)
    outer = sums.outer_spread() / (certificate.norb + shape.ranks * shape.copies)
    return Sensitivity(
        to_angles=sums.angles,
        to_squared_angles=abs(sums.squared_angles),
        to_probabilities=math.hypot(sums.inner / (shape.bases + 1), outer),
    )


class _Sums:
    """Adds up the entries: spreads in squares, and mean changes as they are."""

    def __init__(self) -> None:
        self.angles = self.squared_angles = self.inner = 0.0
        self._normalization, self._ratios = 0.0, [np.zeros(0)]

    def add_orbitals(self, orbitals: Array, gradients: Array, drifts: Array) -> None:
        """``drifts`` are the mean changes of the energy for a tilt whose square is 1."""
        # The chain of rotations has u_j = t_j cos θ_j and t_(j+1) = t_j sin θ_j.
        tails = np.sqrt(_sums_beyond(np.square(orbitals)))
        overlaps = _sums_beyond(gradients * orbitals) / np.where(tails > 0, tails, 1.0)
        slopes = orbitals[..., :-1] * overlaps - gradients[..., :-1] * tails
        self.angles = math.hypot(self.angles, *slopes.ravel())
        tilts = (np.square(orbitals[..., :-1]) + np.square(tails)).sum(axis=-1)
        self.squared_angles += float((drifts * tilts).sum())

    def add_generators(self, shares: Array, energies: Array) -> None:
        """``shares`` are their parts of ``Λ``, to which their probabilities are proportional."""
        self._normalization += float(shares.sum())
        self._ratios.append(energies[shares > 0] / shares[shares > 0])

    def outer_spread(self) -> float:
        ratios = np.concatenate(self._ratios)
        return self._normalization * float(ratios.std()) * len(ratios) ** 0.5 if len(ratios) else 0


def _add_densities(sums: _Sums, ranks: Ranks, rdm1s: Array) -> None:
    matrices, total = multiplied_out(ranks.orbitals, ranks.weights), rdm1s.sum(axis=0)
    means = ranks.constants + np.tensordot(matrices, total - np.eye(len(total)))
    # The derivatives, by each matrix, of half its generator's variance.
    jumps = sum(density @ matrices @ (np.eye(len(total)) - density) for density in rdm1s)
    slopes = 0.5 * (jumps + np.swapaxes(jumps, 2, 3))
    energies = 0.5 * (np.square(means) + (slopes * matrices).sum(axis=(2, 3)))
    slopes += means[:, :, None, None] * (total - np.eye(len(total)))
    images = ranks.orbitals[:, None] @ slopes

    # A random tilt adds the variance of a hop between two orbitals of the mean filling.
    fillings = np.trace(rdm1s, axis1=1, axis2=2) / len(total)
    drifts = float(fillings @ (1 - fillings)) * np.square(ranks.weights).sum(axis=1)
    by_weight = (images * ranks.orbitals[:, None]).sum(axis=3)
    mean_slopes = np.trace(slopes, axis1=2, axis2=3)[..., None] / len(total)
    drifts += (ranks.weights * (mean_slopes - by_weight)).sum(axis=1)
    sums.add_orbitals(ranks.orbitals, 2 * (ranks.weights[..., None] * images).sum(axis=1), drifts)

    # A generator's probabilities add up to 1, so only the spread among their slopes counts.
    signs = np.sign(np.dstack([ranks.weights, ranks.constants]))
    by_size, used = signs * np.dstack([by_weight, means]), np.abs(signs)
    common = by_size.sum(axis=2, keepdims=True) / np.maximum(used.sum(axis=2, keepdims=True), 1)
    lambdas = ranks.lambdas()
    by_probability = 2**0.5 * lambdas[..., None] * (by_size - common) * used
    sums.inner = math.hypot(sums.inner, *by_probability.ravel())
    sums.add_generators(0.5 * np.square(lambdas), energies)


def _sums_beyond(values: Array) -> Array:
    """``Σ_(k > j) values[k]`` for all but the last ``j``."""
    return np.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]
