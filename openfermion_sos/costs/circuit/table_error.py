"""What rounding the circuit's angles and probabilities does to an energy.

Each entry is taken to be off by a random amount within half a step, and the energy is that of a
determinant. This estimates the root mean square of the error, and bounds nothing. The bias from an
equal superposition that may fail is added to it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from openfermion_sos.costs.circuit.counts import SUPERPOSITION_BITS, Bits, Shape, step_toffolis
from openfermion_sos.costs.circuit.tables import Ranks, ladders_of, multiplied_out, ranks_of
from pyscf_sos import Certificate
from pyscf_sos.backend import Array

#: A gate's angle is half that of the orbitals, so the table of those spans two turns.
_ANGLE_RANGE = 4 * math.pi
_UNIFORM_SPREAD = 12**-0.5
MOST_BITS = 60
#: Of each table, so many counts of bits are tried. With the last its error is negligible.
_COUNTS_TRIED = 8


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """The energy's response to errors of unit spread in every entry of a table.

    Attributes:
        to_angles: the spread of the energy, to first order.
        to_squared_angles: its mean change, to second order.
        to_probabilities: its spread, for errors in units of the table's mean probability.
        to_failure: the most that it changes by, over the probability that the equal superposition
            of the ``terms`` of a generator fails.
    """

    to_angles: float
    to_squared_angles: float
    to_probabilities: float
    to_failure: float
    terms: int

    def error(self, bits: Bits) -> float:
        spread = math.hypot(self._of_angles(bits.rotation), self._of_weights(bits.coefficient))
        return spread + self._of_superposition(bits.superposition)

    def choices(self, budget: float) -> Iterator[Bits]:
        """Bits whose error is within the budget, the cheapest for any share of it among them."""

        def counts(error: Callable[[int], float], least: int) -> list[int]:
            enough = (count for count in range(least, MOST_BITS + 1) if error(count) <= budget)
            return list(islice(enough, _COUNTS_TRIED))

        for rotation, coefficient, superposition in product(
            counts(self._of_angles, 1),
            counts(self._of_weights, 1),
            counts(self._of_superposition, SUPERPOSITION_BITS),
        ):
            bits = Bits(rotation=rotation, coefficient=coefficient, superposition=superposition)
            if self.error(bits) <= budget:
                yield bits

    def cheapest_bits(self, budget: float, norb: int, shape: Shape) -> Bits:
        if not (enough := list(self.choices(budget))):
            raise ValueError(f"max_table_error={budget:g} needs more than {MOST_BITS} bits")
        return min(enough, key=lambda bits: step_toffolis(norb, shape, bits))

    def _of_angles(self, bits: int) -> float:
        angle = math.ldexp(_UNIFORM_SPREAD * _ANGLE_RANGE, -bits)
        return math.hypot(self.to_angles * angle, self.to_squared_angles * angle**2)

    def _of_weights(self, bits: int) -> float:
        return self.to_probabilities * math.ldexp(_UNIFORM_SPREAD, -bits)

    def _of_superposition(self, bits: int) -> float:
        return self.to_failure * failure_probability(self.terms, bits)


def failure_probability(count: int, bits: int) -> float:
    """That of an equal superposition of ``count`` values, from one round of amplification.

    Its phase is truncated to ``bits``, as in dfthcbe. Rounding it to nearest fails no more often.
    """
    share = count / (1 << (count - 1).bit_length())
    step = math.ldexp(2 * math.pi, -min(bits, MOST_BITS))
    phase = step * math.floor(math.acos(1 - 0.5 / share) / step)
    return (1 - share) * (1 - 2 * share * (1 - math.cos(phase))) ** 2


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
        to_failure=sums.failure,
        terms=shape.bases + 1,
    )


class _Sums:
    """Adds up the entries: spreads in squares, and mean changes as they are."""

    def __init__(self) -> None:
        self.angles = self.squared_angles = self.inner = self.failure = 0.0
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
    # A failure of probability P leaves (1 − P) O ± P λ, with a sign that depends on the table.
    sums.failure += 2 * float(energies.sum()) + 2**0.5 * float((lambdas * np.abs(means)).sum())


def _sums_beyond(values: Array) -> Array:
    """``Σ_(k > j) values[k]`` for all but the last ``j``."""
    return np.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]
