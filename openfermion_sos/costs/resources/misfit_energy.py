"""What a misfit does to the energy of each reference, and what it may do to the true state.

With the mean field of the best seen reference restored, a misfit ``M`` changes the energy of
another by ``−M·D`` in first order. The direction ``D`` is the difference of their cumulants, plus
the mean field of that of their densities. The second order lowers every correlated energy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from openfermion_sos.costs.fitting.reference import Reference
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.costs.resources.references import References
from openfermion_sos.costs.resources.second_order import SecondOrder
from openfermion_sos.costs.resources.settings import SETTINGS
from pyscf_sos.backend import Array


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """The errors in references that the fit has not seen, and what is allowed beyond them.

    Attributes:
        spread: the size of the first-order error in a state that differs from the seen references
            as the held-out ones do, with a random sign for each eigenvector of that difference.
        second_order: the model's, which the fit's constant makes up for.
        mismatch: the largest error that is left in a seen reference.
        extrapolation: how many times the held-out errors the true one may be.
        tested: the error by a method that solves the fitted Hamiltonian anew, if one has.
        bound: a rigorous one, if no reference is trusted. It counts unless the error is tested.
    """

    held_out: dict[str, float]
    spread: float
    second_order: float
    mismatch: float
    extrapolation: float
    tested: dict[str, float] = field(default_factory=dict)
    bound: float | None = None

    @property
    def second_order_allowance(self) -> float:
        share = SETTINGS.tested_second_order if self.tested else SETTINGS.untested_second_order
        return share * self.second_order

    @property
    def is_bound(self) -> bool:
        return self.bound is not None and not self.tested

    @property
    def error(self) -> float:
        if self.bound is not None and self.is_bound:
            return self.bound
        first_order = (self.extrapolation * error for error in self.held_out.values())
        largest = max(map(abs, [self.mismatch, *first_order, *self.tested.values()]))
        return largest + SETTINGS.spreads * self.spread + self.second_order_allowance


class MisfitEnergy:
    """For the misfits of one target.

    Attributes:
        anchor: the reference whose mean field is restored.
        directions: those of the other seen references, the uncorrelated ones first.
    """

    def __init__(self, target: Target, references: References) -> None:
        determinants, correlated = references.determinants, references.correlated
        self._pairs, self.anchor = target.pairs, (correlated or determinants[:1])[-1]
        self.second_order = SecondOrder(target, self.anchor.rdm1)
        # The anchor without its cumulant stands for a weaker or stronger correlation.
        self.directions = [
            *map(self._direction, determinants),
            self._traceless(-self.anchor.cumulant),
        ]
        self._uncorrelated = len(self.directions)
        self.directions += map(self._direction, correlated[:-1])
        self._held_out = {one.name: self._direction(one) for one in references.held_out}
        unexplained = [_beyond(one, self.directions) for one in self._held_out.values()]
        if not references.confirmed:
            # The anchor's own distance from all that the other references span.
            first, *others = self.directions
            distance = _beyond(first, [one - first for one in others])
            unexplained.append(SETTINGS.unconfirmed_share * distance)
        self._extrapolation = 1.0 if references.single_reference else SETTINGS.extrapolation
        self._spectra = [np.linalg.eigh(one) for one in unexplained]

    def mismatches(self, misfit: Array, second_order: float) -> Array:
        """The errors along ``directions``, once the constant has made up for the second order."""
        errors = np.array([-np.vdot(misfit, one) for one in self.directions])
        errors[: self._uncorrelated] += second_order
        return errors

    def assess(self, misfit: Array) -> Assessment:
        second_order = self.second_order(misfit)
        spreads = [
            math.hypot(*(values * np.einsum("pk,pk->k", vectors, misfit @ vectors)))
            for values, vectors in self._spectra
        ]
        return Assessment(
            held_out={name: -float(np.vdot(misfit, one)) for name, one in self._held_out.items()},
            spread=max(spreads),
            extrapolation=self._extrapolation,
            second_order=second_order,
            mismatch=float(np.abs(self.mismatches(misfit, second_order)).max()),
        )

    def _direction(self, reference: Reference) -> Array:
        difference = self._pairs.mean_field(reference.rdm1 - self.anchor.rdm1)
        return self._traceless(difference + reference.cumulant - self.anchor.cumulant)

    def _traceless(self, matrix: Array) -> Array:
        return self._pairs.remove_traces(self._pairs.remove_traces(matrix).T.copy())


def _beyond(direction: Array, others: list[Array]) -> Array:
    """What is left of a direction that the matching of the others does not take care of."""
    overlaps = np.array([[np.vdot(one, other) for other in others] for one in others])
    amounts = solve_with_ridge(overlaps, np.array([np.vdot(one, direction) for one in others]))
    return direction - sum(amount * one for amount, one in zip(amounts, others))


def solve_with_ridge(overlaps: Array, right: Array) -> Array:
    ridge = SETTINGS.matching_ridge * np.median(overlaps.diagonal())
    return np.linalg.lstsq(overlaps + ridge * np.eye(len(right)), right, rcond=None)[0]
