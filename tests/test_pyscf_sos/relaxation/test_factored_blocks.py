"""The panels of the cubic blocks give the matrices of the full program."""

import numpy as np
import pytest
from scipy import linalg

from pyscf_sos import Hamiltonian
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.problem import Problem
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.lowrank.factors import Shapes, joined
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.solvers.lowrank.violation import factored_violation


@pytest.fixture(scope="module", params=["spin-free", "by spin"])
def case(request):
    """A relaxation, random moments, and the full matrix of each block, factored ones last."""
    h1 = np.eye(5) if request.param == "spin-free" else [np.eye(5), -np.eye(5)]
    charges = Charges.of_signs(np.array([[0, 0], [0, 1], [0, 0], [1, 1], [1, 0]]))
    job = Hamiltonian(h1, np.zeros((5,) * 4)), charges, "dqg+t1+t2'", "fock"
    factored, full = (Relaxation(Problem.named(*job, low_rank), 1) for low_rank in (True, False))
    y = np.random.default_rng(0).standard_normal(len(full.program.objective))
    names = [block.name for block in full.all_blocks]
    named = dict(zip(names, full.program.cone.blocks(full.program.blocks_at(y))))
    formed = factored.all_blocks[: len(factored.program.cone.sizes)]
    matrices = [named[block.name] for block in formed]
    for family in factored.program.factored:
        parts = [named[b.name] for b in factored.all_blocks if b.family == family.name]
        matrices.append(linalg.block_diag(*parts))
    return factored, y, matrices


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-12), (np.float32, 1e-4)])
def test_products_and_their_transpose(case, dtype, tolerance, threads):
    relaxation, y, matrices = case
    rng = np.random.default_rng(1)
    factors = [rng.standard_normal((len(m), rng.integers(4))).astype(dtype) for m in matrices]
    shapes = Shapes.of(relaxation.program, [factor.shape[1] for factor in factors])
    with start_workers(threads, threads, compiled=True) as workers:
        gram_map = GramMap(Panels(relaxation.program), workers, dtype)
        gram_map.load(joined(factors), shapes)
        image = gram_map.image()
        products = shapes.split(gram_map.products(y))
    for matrix, factor, product in zip(matrices, factors, products):
        np.testing.assert_allclose(product, matrix @ factor, atol=tolerance)
    expected = sum(np.vdot(factor, matrix @ factor) for matrix, factor in zip(matrices, factors))
    assert image.constant + image.coefficients @ y == pytest.approx(expected, rel=tolerance)


def test_the_violation_is_the_lowest_eigenvalue(case):
    relaxation, y, matrices = case
    with start_workers(1, 1, compiled=True) as workers:
        gram_map = GramMap(Panels(relaxation.program), workers, float)
        found = factored_violation(gram_map, y, 1e-5)
    lowest = min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices[gram_map.count :])
    assert found == pytest.approx(-lowest, rel=1e-3)
