"""The RDMs of MP2, CISD and CCSD on the determinant of the Hamiltonian's spin."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import ci

from openfermion_sos.costs.fitting.coupled_cluster import ccsd_solver, model_mean_field
from openfermion_sos.costs.fitting.reference import Reference
from openfermion_sos.costs.resources.settings import SETTINGS
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Array, Budget, Determinant

#: CCSD, its multipliers and CISD each iterate, and their RDMs take about as long as one of them.
_ITERATIONS = 4


class SingleReference:
    """Each method gives ``None`` if its amplitudes run away. RDMs that did not converge count.

    Attributes:
        reliable: CCSD has run and converged, and one determinant leads its state.
    """

    def __init__(self, ham: Hamiltonian, determinant: Determinant, budget: Budget) -> None:
        self._norb, self._mf = ham.norb, model_mean_field(ham, determinant)
        self._solver = solver = ccsd_solver(self._mf).set(conv_tol=1e-5, conv_tol_normt=1e-3)
        self._integrals, self.reliable = solver.ao2mo(), False
        with np.errstate(all="ignore"):
            self._first_order = solver.init_amps(self._integrals)[1:]
        solver.max_cycle = SETTINGS.coupled_cluster_steps
        if budget.max_time() is not None and self._are_small(self._first_order):
            before = budget.seconds  # PySCF's iterations take no other limit than their steps
            solver.update_amps(*self._first_order, self._integrals)
            steps = budget.seconds_left / max(_ITERATIONS * (budget.seconds - before), 1e-9)
            solver.max_cycle = int(np.clip(steps, 2, solver.max_cycle))

    def mp2(self) -> Reference | None:
        """CCSD's RDMs for the first-order amplitudes."""
        if not self._are_small(amplitudes := self._first_order):
            return None
        return self._reference("mp2", self._solver, *amplitudes, *amplitudes)

    def ccsd(self) -> Reference | None:
        solver = self._solver
        if not self._are_small(self._first_order):
            return None
        try:
            with np.errstate(all="ignore"):
                amplitudes = solver.kernel(*self._first_order, self._integrals)[1:]
                if not self._are_small(amplitudes):
                    return None
                multipliers = solver.solve_lambda(*amplitudes, eris=self._integrals)
        except (np.linalg.LinAlgError, ValueError):  # DIIS refuses what has overflowed
            return None
        if not self._are_small(multipliers):
            return None
        self.reliable = solver.converged and self._are_small(
            amplitudes, SETTINGS.reliable_amplitude
        )
        return self._reference("ccsd", solver, *amplitudes, *multipliers)

    def symmetric_ccsd(self) -> Reference:
        """With the amplitudes in place of the multipliers, which is wrong in CCSD's own order."""
        amplitudes = self._solver.t1, self._solver.t2
        return self._reference("ccsd with λ = t", self._solver, *amplitudes, *amplitudes)

    def cisd(self) -> Reference | None:
        if not self._are_small(self._first_order):
            return None
        solver = (ci.ucisd.UCISD if self._is_open else ci.cisd.RCISD)(self._mf)
        solver.set(conv_tol=1e-6, max_cycle=self._solver.max_cycle).kernel(eris=self._integrals)
        return self._reference("cisd", solver)

    @property
    def _is_open(self) -> bool:
        return np.ndim(self._mf.mo_coeff) == 3

    def _are_small(self, amplitudes: Any, limit: float = SETTINGS.largest_amplitude) -> bool:
        vector = self._solver.amplitudes_to_vector(*amplitudes)
        return bool(np.all(np.abs(vector) <= limit))

    def _reference(self, name: str, solver: Any, *state: Any) -> Reference:
        rdm1, rdm2 = solver.make_rdm1(*state), solver.make_rdm2(*state)
        orbitals = np.array(self._mf.mo_coeff)[..., : self._norb, :]
        if not self._is_open:
            rdm1s, rdm2 = np.array([rdm1, rdm1]) / 2, _turned(rdm2, orbitals, orbitals)
        else:
            (alpha, beta), (same, opposite, other), rdm1s = orbitals, rdm2, np.array(rdm1)
            # Only the part that is symmetric in the two electrons counts.
            rdm2 = _turned(same, alpha, alpha) + 2 * _turned(opposite, alpha, beta)
            rdm2 += _turned(other, beta, beta)
        return Reference.of_rdms(name, orbitals @ rdm1s @ orbitals.swapaxes(-1, -2), rdm2)


def _turned(rdm2: Array, first: Array, second: Array) -> Array:
    for orbitals in (first, first, second, second):
        rdm2 = np.tensordot(rdm2, orbitals, (0, 1))
    return rdm2
