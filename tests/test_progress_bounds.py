"""A bound in a progress line is a bound, for every solver and kind of run."""

from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openfermion import FermionOperator, fermi_hubbard
from operator_oracles import lowest_with
from oracles import (
    chain,
    exact_energy,
    exact_range,
    hamiltonian_matrix,
    hubbard_integrals,
    mean_field,
    random_hamiltonian,
    random_operator,
)

import openfermion_sos
from pyscf_sos import Hamiltonian, Progress, bound_expectation, solve
from pyscf_sos.methods.solvent import solve_with_solvent

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

METHODS = [
    *(("dqg", solver) for solver in ("auto", "admm", "ipm", "picos")),
    *(("spin-free", solver) for solver in ("admm", "ipm")),
    ("g", "admm"),
    ("dq", "ipm"),
    pytest.param("dqg+t1+t2'", "lowrank", marks=pytest.mark.slow),
    pytest.param("dqg+t2", "ipm", marks=pytest.mark.slow),
]
OWN_METHODS = [method for method in METHODS if method != ("dqg", "picos")]


def highest(lines, prefix=""):
    shown = [line.bound for line in lines if line.solver.startswith(prefix)]
    assert shown
    return max(shown)


@pytest.mark.parametrize(("algebra", "solver"), METHODS)
@pytest.mark.parametrize("sector", ["fock", "spin"])
def test_an_energy(algebra, solver, sector):
    ham, lines = random_hamiltonian(3, (2, 1), 4), []
    result = solve(ham, algebra, sector, solver=solver, max_cycle=300, callback=lines.append)
    assert -np.inf < highest(lines) <= exact_energy(ham, result.sector)


@pytest.mark.parametrize(("algebra", "solver"), OWN_METHODS)
def test_a_checkpoint_of_slightly_higher_integrals(algebra, solver, tmp_path):
    ham, lines = random_hamiltonian(2, (1, 1), 1), []
    options = {"solver": solver, "checkpoint": tmp_path / "run.h5", "conv_tol": 1e-10}
    solve(Hamiltonian(ham.h1, ham.eri, ham.ecore + 5e-9, ham.nelec), algebra, **options)
    result = solve(ham, algebra, max_cycle=2, callback=lines.append, **options)
    assert highest(lines) <= exact_energy(ham, result.sector)


def huckel():
    return Hamiltonian(*hubbard_integrals(3, 0.0), 0.0, (1, 1))


@pytest.mark.parametrize(("algebra", "solver"), OWN_METHODS)
@pytest.mark.parametrize("two_body", [False, True])
@pytest.mark.parametrize("ham", [random_hamiltonian(3, (1, 1), 2), huckel()], ids=["any", "huckel"])
def test_an_interval(ham, two_body, algebra, solver):
    operator, lines = random_operator(3, 7, two_body), []
    sector = "n" if algebra == "spin-free" else "spin"
    energy = exact_energy(ham, sector)
    options = {"solver": solver, "max_cycle": 400, "callback": lines.append}
    found = bound_expectation(ham, operator, energy + 1e-4, algebra, sector, **options)
    least, most = exact_range(ham, hamiltonian_matrix(operator), sector, found.ceiling)
    assert highest(lines, "energy") <= energy
    assert max(highest(lines, "lower"), found.lower) <= least
    assert max(highest(lines, "upper"), -found.upper) <= -most


def test_an_interval_without_two_body_terms_is_tight():
    ham, operator = huckel(), random_operator(3, 7, two_body=False)
    found = bound_expectation(ham, operator, exact_energy(ham, "spin") + 1e-8)
    assert found.converged
    assert found.upper - found.lower < 0.02


@pytest.mark.parametrize("algebra", ["dqg", "spin-free"])
@pytest.mark.parametrize("noise", [[(0, 0)], [(0, 1), (1, 0)]], ids=["field", "spin flips"])
def test_noise_that_the_solver_does_not_see(algebra, noise):
    operator, lines = FermionOperator("0^ 0", -1.0) + FermionOperator("1^ 1", -1.0), []
    for p, q in noise:
        word = ((p, 1), (q, 0))
        operator.terms[word] = operator.terms.get(word, 0.0) - 4e-11
    openfermion_sos.decompose(operator, algebra, 1, conv_tol=1e-8, callback=lines.append)
    assert -1.001 < highest(lines) <= lowest_with(operator, 2, 1)


@pytest.mark.parametrize("solver", ["admm", "ipm"])
def test_a_custom_algebra(solver):
    operator, lines = fermi_hubbard(2, 1, 1.0, 4.0, periodic=False), []
    ladders = [[FermionOperator(((p, up),)) for p in range(4)] for up in (0, 1)]
    pairs = [a * b for a in ladders[0] for b in ladders[0]]
    openfermion_sos.decompose(operator, [*ladders, pairs], solver=solver, callback=lines.append)
    assert -np.inf < highest(lines) <= lowest_with(operator, 4)


@pytest.mark.parametrize("frozen", [False, True])
def test_a_solvent(frozen):
    sos, lines = mean_field(chain(2), "6-31g", charge=-1, spin=1).PCM().run().SOS(), []
    sos.with_solvent.frozen = frozen
    ham, _ = solve_with_solvent(sos.prepare(), sos._warm, sos._options(callback=lines.append))
    assert -np.inf < highest(lines) <= exact_energy(ham, "spin")


@given(st.floats(-1e4, 1e4))
def test_the_printed_digits_are_a_bound_too(bound):
    printed = str(Progress("admm", 1, bound, 0.0, 0.0, 0.0)).split("bound = ")[1].split()[0]
    assert 0 <= Decimal(bound) - Decimal(printed) <= Decimal("1e-10")
