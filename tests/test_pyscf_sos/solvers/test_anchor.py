"""The certificate with a margin that the splitting hands to the repair."""

import pytest
from oracles import chain, molecular_hamiltonian
from pyscf import fci

from pyscf_sos import solve
from pyscf_sos.solvers.splitting.step import Splitting


@pytest.fixture(scope="module")
def h4():
    ham = molecular_hamiltonian(chain(4), basis="6-31g")
    return ham, fci.direct_spin1.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, ecore=ham.ecore)[0]


@pytest.mark.parametrize("steps", range(95, 135, 4))
def test_runs_that_stop_around_the_search_give_true_bounds(h4, steps):
    ham, exact = h4
    result = solve(ham, solver="admm", max_cycle=steps)
    assert result.iterations <= steps
    assert exact - 0.05 < result.certificate.verify(ham) <= exact


def test_the_anchor_lifts_an_early_bound(h4, monkeypatch):
    ham, exact = h4
    anchored = solve(ham, solver="admm", max_cycle=130).e_sos
    monkeypatch.setattr(Splitting, "take_anchor", lambda self: None)
    assert solve(ham, solver="admm", max_cycle=130).e_sos < anchored <= exact
