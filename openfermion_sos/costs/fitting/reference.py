"""The state in which the fit keeps the mean field and the energy of the exact Hamiltonian."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import ao2mo, scf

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
    """The α and β densities, and the spin-summed 2-RDM unless the state is a determinant."""

    name: str
    rdm1s: Array
    rdm2: Array | None = None

    @classmethod
    def of(cls, result: Result) -> Reference:
        rdm2 = result.make_rdm12()[1]
        return cls(name=result.certificate.algebra, rdm1s=np.array(result.make_rdm1s()), rdm2=rdm2)

    @classmethod
    def of_determinant(cls, determinant: Determinant) -> Reference:
        return cls(name="hartree-fock", rdm1s=determinant.rdm1s)

    def restoration(self, misfit: Array) -> tuple[Array, float]:
        """The one-body matrix and the constant that stand in for packed two-electron integrals."""
        coulomb, exchange = scf.hf.dot_eri_dm(misfit, self.rdm1s, hermi=1)
        field = coulomb.sum(axis=0) - 0.5 * exchange.sum(axis=0)
        if self.rdm2 is None:
            energy = 0.5 * np.vdot(coulomb.sum(axis=0) - exchange, self.rdm1s)
        else:
            energy = 0.5 * np.vdot(ao2mo.restore(1, misfit, len(field)), self.rdm2)
        return field, float(energy - np.vdot(field, self.rdm1s.sum(axis=0)))


def affordable_reference(ham: Hamiltonian, budget: Budget) -> Reference:
    """The RDMs of ``dqg`` if they take little of the budget, and else a determinant."""
    if ham.norb <= SETTINGS.most_orbitals_for_dqg and not budget.limit:
        options = Options(conv_tol=SETTINGS.rdm_tolerance * min(MeanField(ham).unit, 1.0))
        # Its steps are no steps of the search, so it takes only a share of the time.
        own = Budget(deadline=SETTINGS.reference_share * budget.deadline, threads=budget.threads)
        result = WarmSolver().solve(ham, options, own)
        if result.violation <= SETTINGS.usable_violation:
            return Reference.of(result)
    return Reference.of_determinant(budget.stop.require(partial(lowest_determinant, ham)))


def lowest_determinant(ham: Hamiltonian) -> Determinant:
    """Raises the spin until the energy has twice failed to fall. Metal clusters need this."""
    assert ham.nelec is not None
    alpha, beta = max(ham.nelec), min(ham.nelec)
    lowest = hartree_fock(ham, (alpha, beta))
    while alpha < min(ham.norb, lowest.nelec[0] + 2) and beta > 0:
        alpha, beta = alpha + 1, beta - 1
        lowest = min(lowest, hartree_fock(ham, (alpha, beta)), key=lambda found: found.energy)
    return lowest
