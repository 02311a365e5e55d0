"""The bound on a fit's error covers the noise that was averaged out of its input."""

import numpy as np
import pytest
from openfermion import FermionOperator
from operator_oracles import lowest_with
from oracles import exact_energy, hubbard_integrals

from openfermion_sos import fit_dfthc
from pyscf_sos import Hamiltonian

NOISE = 2e-8


def noisy_integrals(kind):
    h1, eri = hubbard_integrals(3, 1.0)
    if kind == "one-body spin":
        return (h1 - NOISE * np.eye(3), h1 + NOISE * np.eye(3)), eri
    attraction = NOISE * np.einsum("pq,rs->pqrs", np.eye(3), np.eye(3))
    return h1, (eri - attraction, eri, eri + attraction)


@pytest.mark.parametrize("kind", ["one-body spin", "two-body spin"])
def test_integrals(kind):
    ham = Hamiltonian(*noisy_integrals(kind), 0.0, (3, 0))
    fit = fit_dfthc(ham, frobenius_error=1e-12, verbose=False)
    moved = abs(exact_energy(fit.hamiltonian, "sz") - exact_energy(ham, "sz"))
    assert NOISE < moved <= fit.energy_error_bound < 100 * NOISE


def test_spin_flips_that_are_left_out():
    operator = FermionOperator("0^ 0", -1.0) + FermionOperator("1^ 1", -1.0)
    operator.terms |= {((0, 1), (1, 0)): 4e-11, ((1, 1), (0, 0)): 4e-11}
    fit = fit_dfthc(operator, n_electrons=1, verbose=False)
    claimed = fit.decomposition.lower_bound - fit.energy_error_bound
    assert -1 - 1e-8 < claimed <= lowest_with(operator, 2, 1)
