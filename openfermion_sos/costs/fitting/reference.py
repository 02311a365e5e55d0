"""A state in which the fit keeps the mean field and the energy of the exact Hamiltonian."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import scf

from openfermion_sos.costs.fitting.pairs import Pairs
from openfermion_sos.costs.fitting.settings import SETTINGS
from pyscf_sos import Hamiltonian, Result
from pyscf_sos.backend import (
    Array,
    Budget,
    Determinant,
    MeanField,
    Options,
    WarmSolver,
    hartree_fock,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference:
    """The α and β densities of a state, and its cumulant.

    Attributes:
        cumulant: a matrix over pairs. Its product with two-electron integrals is their energy
            beyond the mean field of the total density.
    """

    name: str
    rdm1s: Array
    cumulant: Array

    @classmethod
    def of(cls, result: Result) -> Reference:
        rdm1s, rdm2 = np.array(result.make_rdm1s()), result.make_rdm12()[1]
        return cls.of_rdms(result.certificate.algebra, rdm1s, rdm2)

    @classmethod
    def of_rdms(cls, name: str, rdm1s: Array, rdm2: Array) -> Reference:
        pairs = Pairs(len(rdm2))
        cumulant = 0.5 * pairs.folded(rdm2) - pairs.mean_field(rdm1s.sum(axis=0))
        return cls(name=name, rdm1s=rdm1s, cumulant=cumulant)

    @classmethod
    def of_determinant(cls, determinant: Determinant) -> Reference:
        alpha, beta = rdm1s = determinant.rdm1s
        cumulant = -0.25 * Pairs(len(alpha)).exchange(alpha - beta)
        return cls(name="hartree-fock", rdm1s=rdm1s, cumulant=cumulant)

    @property
    def rdm1(self) -> Array:
        return self.rdm1s.sum(axis=0)

    def restoration(self, misfit: Array) -> tuple[Array, float]:
        """The one-body matrix and the constant that stand in for a matrix over pairs."""
        scales = Pairs(len(self.rdm1)).scales
        coulomb, exchange = scf.hf.dot_eri_dm(misfit / scales / scales[:, None], self.rdm1, hermi=1)
        field = coulomb - 0.5 * exchange
        return field, float(np.vdot(misfit, self.cumulant) - 0.5 * np.vdot(field, self.rdm1))


def affordable_reference(ham: Hamiltonian, budget: Budget) -> Reference:
    """The RDMs of ``dqg`` if they take little of the budget, and else a determinant."""
    assert ham.nelec is not None
    if ham.norb <= SETTINGS.most_orbitals_for_dqg and not budget.limit:
        # Its steps are no steps of the search, so it takes only a share of the time.
        own = Budget(deadline=SETTINGS.reference_share * budget.deadline, threads=budget.threads)
        result = WarmSolver().solve(ham, Options(conv_tol=rdm_tolerance(ham)), own)
        if result.violation <= SETTINGS.usable_violation:
            return Reference.of(result)
    return Reference.of_determinant(budget.stop.require(partial(hartree_fock, ham, ham.nelec)))


def rdm_tolerance(ham: Hamiltonian) -> float:
    return SETTINGS.rdm_tolerance * min(MeanField(ham).unit, 1.0)
