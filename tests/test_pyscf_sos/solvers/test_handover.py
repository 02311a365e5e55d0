"""``auto`` leaves a slow splitting early, and the interior-point method starts from its iterate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import chain, molecular_hamiltonian, random_hamiltonian
from pyscf import fci

from pyscf_sos import solve
from pyscf_sos.control.budget import Budget
from pyscf_sos.control.driver import Driver
from pyscf_sos.pipeline import framing
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.solvers.best import BestPoints, Goal
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.handover import central_point


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), steps=st.integers(1, 150), gap=st.floats(1e-4, 1.0))
def test_the_start_lies_on_the_central_path(seed, steps, gap):
    program = WarmSolver().program(random_hamiltonian(3, (2, 1), seed), Options())
    best, dispatcher = BestPoints(Goal(conv_tol=1e-9)), Dispatcher("admm")
    dispatcher.solve(program, best, Driver(Budget.of(steps, None)))
    point = central_point(program, dispatcher.state, best.primal.y, gap)
    product = gap / program.cone.sizes.sum()
    for slack, gram in zip(program.cone.blocks(point.slack), program.cone.blocks(point.gram)):
        assert np.linalg.eigvalsh(slack).min() > 0
        assert slack @ gram / product == pytest.approx(np.eye(len(slack)), abs=1e-5)


@pytest.mark.slow
def test_a_stretched_chain_changes_method_and_saves_steps():
    ham, lines = molecular_hamiltonian(chain(10, 2.0)), []
    result = solve(ham, callback=lines.append)
    cold = solve(ham, solver="ipm")
    splitting_steps = max(line.iteration for line in lines if line.solver == "admm")
    assert (result.solver, result.status) == ("ipm", "converged")
    assert splitting_steps < 1000
    assert result.iterations - splitting_steps < cold.iterations
    assert result.e_sos == pytest.approx(cold.e_sos, abs=1e-5)
    exact = fci.direct_spin0.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, ecore=ham.ecore)[0]
    assert result.certificate.verify(ham) <= exact


def test_the_model_s_guess_saves_interior_point_steps(monkeypatch):
    ham = molecular_hamiltonian("O 0 0 0; H 0 0.79 0.61; H 0 -0.79 0.61")
    guessed = solve(ham, solver="ipm")
    monkeypatch.setattr(framing, "modelled_frame", lambda ham, frame: frame)
    cold = solve(ham, solver="ipm")
    assert guessed.converged and cold.converged
    assert guessed.iterations < cold.iterations
    assert guessed.e_sos == pytest.approx(cold.e_sos, abs=1e-5)
