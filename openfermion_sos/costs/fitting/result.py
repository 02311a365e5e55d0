"""What a fit returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from openfermion_sos.checks import positive, whole
from openfermion_sos.costs.fitting import energy_error as errors
from openfermion_sos.costs.fitting.target import Target
from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.spin import spin_free_form
from pyscf_sos import Hamiltonian


@dataclass(frozen=True, eq=False, kw_only=True)
class DFTHCFit:
    """Generators that share bases, and the approximate Hamiltonian that they add up to.

    Attributes:
        hamiltonian: that approximation.
        decomposition: its exact certificate. The lower bound holds for ``hamiltonian``, and for
            the given Hamiltonian only once ``energy_error_bound`` is taken off.
        shape: ``(R, B, C)``.
        frobenius_error: the norm of the change in all ``n⁴`` two-electron integrals.
        error_limit: the most that it was to be, if the fit had a limit.
        energy: the energy for which the cost was minimised.
        reference: the state in which the misfit's mean field and energy were restored: the name
            of an algebra or method, such as ``"dqg"`` or ``"hartree-fock"``.
        status: ``"converged"``, ``"max_time"``, ``"max_cycle"`` or ``"interrupted"``.
    """

    hamiltonian: Hamiltonian
    decomposition: Decomposition
    shape: tuple[int, int, int]
    frobenius_error: float
    error_limit: float | None
    energy: float
    reference: str
    status: str
    iterations: int
    seconds: float
    _exact: Target = field(repr=False)
    _fitted: Target = field(repr=False)

    @property
    def within_limit(self) -> bool:
        return self.error_limit is None or self.frobenius_error <= self.error_limit

    @property
    def energy_error_method(self) -> str:
        """The method behind ``energy_error``: the best that is quick at this size."""
        return errors.affordable_method(self.hamiltonian)

    @cached_property
    def energy_error(self) -> float:
        """An estimate of the fit's energy less the true one, computed on first use.

        It is that of the lowest state of the Hamiltonian's spin. So from CCSD(T) it is the change
        in the whole energy of that spin, and not the test of Low et al.
        """
        if self.energy_error_method == "ccsd(t)":
            return errors.total_coupled_cluster_change(self._exact.ham, self.hamiltonian)
        return self.estimate_error(self.energy_error_method)

    @cached_property
    def energy_error_bound(self) -> float:
        """No energy with this electron count moves by more. It is rigorous, and very loose."""
        return errors.error_bound(self._exact, self._fitted)

    def estimate_error(
        self, method: str, *, spin: int | None = None, bond_dim: int = 250, conv_tol: float = 1e-5
    ) -> float:
        """The change that the fit makes to an energy.

        Args:
            method: ``"fci"``, ``"dmrg"``, ``"dqg+t2"`` or ``"dqg"`` for the lowest state of the
                Hamiltonian's spin, or ``"ccsd(t)"`` for the correlation energy alone, as Low et al.
                test it.
            spin: ``2S`` for CCSD(T); by default that with the lowest ROHF energy.
            bond_dim: for DMRG.
            conv_tol: for ``dqg``.
        """
        exact, name = self._exact.ham, str(method).lower()
        if name not in errors.METHODS:
            listed = ", ".join(map(repr, errors.METHODS))
            raise ValueError(f"unknown method {method!r}; the choices are {listed}")
        if name == "ccsd(t)":
            spin = None if spin is None else whole("spin", spin, 0)
            return errors.coupled_cluster_change(exact, self.hamiltonian, spin)
        if spin is not None:
            raise ValueError(f"spin is for 'ccsd(t)'; {name!r} takes that of the Hamiltonian")
        if name == "dqg+t2":
            return errors.three_index_change(exact, self.hamiltonian)
        if name == "dqg":
            return errors.dqg_change(exact, self.hamiltonian, positive("conv_tol", conv_tol))
        return errors.variational_change(exact, self.hamiltonian, name, bond_dim)


def approximates(fit: DFTHCFit, ham: Hamiltonian) -> bool:
    """Whether the fit was made for these integrals, up to rounding."""
    exact, (ham, _) = fit._exact, spin_free_form(ham, for_algebra=True)
    if ham.norb != exact.norb or ham.spin_dependent:
        return False
    differences = (
        np.abs(ham.h1 - exact.ham.h1).max(),
        abs(ham.ecore - exact.ham.ecore),
        exact.distance(ham),
    )
    scale = exact.norm + np.abs(ham.h1).sum() + abs(ham.ecore)
    return bool(max(differences) <= 1e-9 * scale)
