"""What a search is asked for, and how it scores factors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from openfermion_sos.costs.circuit.counts import Bits, Shape, logical_qubits, step_toffolis
from openfermion_sos.costs.circuit.tables import shape_of, unpacked
from openfermion_sos.costs.fitting.candidates import Trial
from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Objective
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.fitting.tradeoff import Tradeoff
from openfermion_sos.costs.fitting.walk import Walk, Widths
from pyscf_sos.backend import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """It has a ``limit``, a ``shape`` or both, or else a ``tradeoff``.

    Attributes:
        counts_qubits: minimise the Toffolis times the logical qubits.
    """

    target: Target
    energy: float
    precision: float
    bits: Bits
    limit: float | None = None
    shape: Shape | None = None
    tradeoff: Tradeoff | None = None
    counts_qubits: bool = False

    @property
    def nominal_error(self) -> float:
        """The limit, or about where the tradeoff will end. It is zero for a shape alone."""
        return self.limit or (self.tradeoff.typical_norm if self.tradeoff else 0.0)

    @cached_property
    def objective(self) -> Objective:
        target = self.target
        least = SETTINGS.single_precision_error
        if self.limit is None:
            least = SETTINGS.unlimited_single_precision_error
        loose = self.nominal_error >= least * target.norm
        single = loose and target.norb >= SETTINGS.large_orbitals and 1e-8 < target.norm < 1e8
        walk = Walk(target, self.energy, self.precision)
        return Objective(target, walk, np.float32 if single else np.float64)

    @property
    def aim(self) -> float:
        """The error to aim at: so far inside the limit that most steps stay within it."""
        least = SETTINGS.least_error * self.target.norm
        if self.limit is None:
            return max(self.nominal_error, least)
        return max(0.998 * self.limit**2 - 2 * self.objective.noise, least**2) ** 0.5

    @property
    def needs_search(self) -> bool:
        """Not if no generator is needed, or if the limit is below the objective's rounding."""
        limit, norm = self.nominal_error, self.target.norm
        return norm > limit and (self.shape is not None or limit > SETTINGS.least_error * norm)

    @property
    def least_error(self) -> float:
        """What even unconstrained generators, as many as the shape has, would leave."""
        if (shape := self.shape) is None:
            return 0.0
        tails = self.target.tails
        return float(tails[min(shape.ranks * min(shape.bases, shape.copies), len(tails) - 1)])

    def scored(self, factors: Factors, lambda_eff: float, error: float) -> Trial:
        per_step = step_toffolis(self.target.norb, factors.shape.padded(), self.bits)
        toffolis = per_step * math.pi * lambda_eff / (2 * self.precision)
        merit = math.log(toffolis)
        if self.counts_qubits:
            merit += math.log(logical_qubits(self.target.norb, factors.shape.padded(), self.bits))
        if self.tradeoff is not None:
            merit += self.tradeoff.log_steps(error)
        elif self.limit is None and self.target.norm:
            merit += SETTINGS.free_elasticity * math.log(max(error, self.aim) / self.target.norm)
        excess = 0.0 if self.limit is None else max(error - self.limit, 0.0)
        return Trial(factors=factors, toffolis=toffolis, error=error, excess=excess, merit=merit)

    def random_start(self, shape: Shape, seed: list[int]) -> Factors:
        target = self.target
        size = 0.01 * target.norm if self.needs_search else 0.0
        factors = Factors.random(shape, target.norb, size, np.random.default_rng(seed))
        return replace(factors, level=self.objective.walk.fermi_level)

    def without_search(self) -> list[Trial]:
        """Factors that take no steps. Unless the shape is given, they are within the limit."""
        target, density = self.target, self.target.exact.density
        assert density is not None
        if self.shape is not None or target.norm <= self.nominal_error:
            return [self._measured(self.random_start(self.shape or Shape(1, 1, 1), [0]))]
        count = target.fewest_generators((1 - 1e-9) * self.nominal_error)
        found = [self._unshared(target.pairs.matrices(target.axes[:count]), target.norb)]
        if (bases := shape_of(density).bases) < target.norb:  # as on a lattice
            found.append(self._unshared(unpacked(density.vectors), bases))
        return found

    def _unshared(self, matrices: Array, bases: int) -> Trial:
        factors = Factors.unshared(matrices, bases, self.target.centre)
        return self._measured(replace(factors, level=self.objective.walk.fermi_level))

    def _measured(self, factors: Factors) -> Trial:
        walk, vectors = self.objective.walk, factors.vectors(self.target.pairs)
        widths = Widths(weight=walk.exact_gap**0.5, level=walk.exact_gap)
        lambda_eff = walk.price(factors, vectors, widths).lambda_eff
        return self.scored(factors, lambda_eff, self.target.error(vectors))
