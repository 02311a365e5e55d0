"""How far a fit moves the energy: estimates, and a bound."""

from __future__ import annotations

import math
import warnings

import numpy as np

from openfermion_sos.costs.fitting.coupled_cluster import correlation_energy, lowest_determinant
from openfermion_sos.costs.fitting.reference import rdm_tolerance
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.target import Target
from pyscf_sos import Hamiltonian, solve
from pyscf_sos.backend import (
    Determinant,
    MeanField,
    current_stop,
    hartree_fock,
    physical_megabytes,
    stoppable,
    upper_bound,
)
from pyscf_sos.verifier import EPSILON

METHODS = ("fci", "dmrg", "dqg+t2", "dqg", "ccsd(t)")


def determinant_count(ham: Hamiltonian) -> int:
    return math.prod(math.comb(ham.norb, count) for count in ham.nelec or ())


def affordable_method(ham: Hamiltonian) -> str:
    if determinant_count(ham) <= SETTINGS.most_determinants:
        return "fci"
    return "dqg+t2" if ham.norb <= SETTINGS.most_orbitals_for_dqg else "ccsd(t)"


def variational_change(exact: Hamiltonian, fit: Hamiltonian, method: str, bond_dim: int) -> float:
    before, after = (
        upper_bound(ham, "spin", method, bond_dim, physical_megabytes()) for ham in (exact, fit)
    )
    return after - before


@stoppable()
def dqg_change(exact: Hamiltonian, fit: Hamiltonian, conv_tol: float) -> float:
    bounds = []
    for ham in (exact, fit):
        result = solve(ham, "dqg", "spin", conv_tol)
        current_stop().propagate()
        if not result.converged:
            _warn_unreliable(f"dqg is {result.shortfall()}")
        bounds.append(result.e_sos)
    return bounds[1] - bounds[0]


@stoppable()
def three_index_change(exact: Hamiltonian, fit: Hamiltonian) -> float:
    """To first order. For ``dqg`` that order vanishes if its RDMs were the fit's reference."""
    tolerance = rdm_tolerance(exact)
    result = solve(
        exact, "dqg+t2", "spin", tolerance, solver="lowrank", max_cycle=SETTINGS.three_index_steps
    )
    current_stop().propagate()
    if result.violation > SETTINGS.usable_violation:
        _warn_unreliable(f"dqg+t2 is {result.shortfall()}")
    rdm1, rdm2 = result.make_rdm12()
    change = np.vdot(fit.h1 - exact.h1, rdm1) + 0.5 * np.vdot(fit.eri - exact.eri, rdm2)
    return fit.ecore - exact.ecore + float(change)


def coupled_cluster_change(exact: Hamiltonian, fit: Hamiltonian, spin: int | None) -> float:
    """The change in the correlation energy, both on the ROHF determinant of ``exact``."""
    assert exact.nelec is not None
    total = sum(exact.nelec)
    if spin is None:
        determinant = lowest_determinant(exact)
    elif (total + spin) % 2 or spin > min(total, 2 * exact.norb - total):
        raise ValueError(f"{total} electrons in {exact.norb} orbitals have no spin 2S = {spin}")
    else:
        determinant = hartree_fock(exact, ((total + spin) // 2, (total - spin) // 2))
    return _correlation_change(exact, fit, determinant)


def total_coupled_cluster_change(exact: Hamiltonian, fit: Hamiltonian) -> float:
    """The change in the whole CCSD(T) energy, for the spin of the Hamiltonian."""
    assert exact.nelec is not None
    determinant = hartree_fock(exact, (max(exact.nelec), min(exact.nelec)))
    mean_field = MeanField(fit).energy(determinant.rdm1s) - determinant.energy
    return mean_field + _correlation_change(exact, fit, determinant)


def error_bound(exact: Target, fit: Target) -> float:
    """A bound on the norm of their difference among states with the electron count."""
    n, electrons = exact.norb, exact.electrons
    levels = np.repeat(np.linalg.eigvalsh(fit.one_body - exact.one_body), 2)
    curvatures = np.linalg.eigvalsh(-exact.misfit(fit.axes))
    # The squares of an orthonormal set of traceless one-body operators add up to at most this.
    casimir = electrons * (n + 2 - electrons / 2) - electrons**2 / n
    constant = fit.ham.ecore - exact.ham.ecore
    lowest = constant + levels[:electrons].sum() + 0.5 * casimir * min(curvatures[0], 0)
    highest = constant + levels[::-1][:electrons].sum() + 0.5 * casimir * max(curvatures[-1], 0)
    sizes = [np.square(t.axes).sum() + np.abs(t.one_body).sum() for t in (exact, fit)]
    scale = sum(sizes) + n * np.abs(exact.shift).sum()
    rounding = EPSILON * (16 * (n + 2) ** 4 * scale + 4 * abs(exact.ham.ecore))
    return float(max(-lowest, highest) + exact.left_out + rounding)


def _correlation_change(exact: Hamiltonian, fit: Hamiltonian, determinant: Determinant) -> float:
    (before, after), converged = zip(*(correlation_energy(h, determinant) for h in (exact, fit)))
    if not all(converged):
        _warn_unreliable(f"CCSD did not converge for {determinant.nelec} electrons")
    return after - before


def _warn_unreliable(cause: str) -> None:
    warnings.warn(f"the estimate of the error is unreliable: {cause}", RuntimeWarning, stacklevel=4)
