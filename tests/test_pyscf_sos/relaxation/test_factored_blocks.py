"""The panels of the cubic blocks give the matrices of the full program."""

import numpy as np
import pytest
from scipy import linalg

from pyscf_sos.relaxation.electronic import ElectronicRelaxation
from pyscf_sos.relaxation.factored import FactoredRelaxation
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.violation import factored_violation


@pytest.fixture(scope="module", params=[SpinSymmetry.ROTATION, SpinSymmetry.NONE])
def case(request):
    """A relaxation, random moments, and the full matrix of each block, factored ones last."""
    job = ("dqg+t1+t2'", "fock", None, request.param, np.array([0, 1, 0, 3, 2]), 1)
    factored, full = FactoredRelaxation(*job), ElectronicRelaxation(*job, whole_blocks=True)
    y = np.random.default_rng(0).standard_normal(len(full.variables))
    named = dict(
        zip((b.name for b in full.blocks), full.program.cone.blocks(full.program.blocks_at(y)))
    )
    matrices = [named[block.name] for block in factored.blocks]
    for family in factored.factored:
        parts = [named[b.name] for b in factored.all_blocks if b.family == family.name]
        matrices.append(linalg.block_diag(*parts))
    return factored, y, matrices


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-12), (np.float32, 1e-4)])
def test_products_and_their_transpose(case, dtype, tolerance, threads):
    relaxation, y, matrices = case
    rng = np.random.default_rng(1)
    factors = [rng.standard_normal((len(m), rng.integers(4))).astype(dtype) for m in matrices]
    products = [np.empty_like(factor) for factor in factors]
    with start_workers(threads, threads) as workers:
        gram_map = GramMap(relaxation.program, relaxation.factored, workers, dtype)
        image = gram_map.image(factors)
        gram_map.products(y, products)
    for matrix, factor, product in zip(matrices, factors, products):
        np.testing.assert_allclose(product, matrix @ factor, atol=tolerance)
    expected = sum(np.vdot(factor, matrix @ factor) for matrix, factor in zip(matrices, factors))
    assert image.constant + image.coefficients @ y == pytest.approx(expected, rel=tolerance)


def test_the_violation_is_the_lowest_eigenvalue(case):
    relaxation, y, matrices = case
    with start_workers(1, 1) as workers:
        gram_map = GramMap(relaxation.program, relaxation.factored, workers, float)
        found = factored_violation(gram_map, y, gram_map.empty_factors(), 1e-5, Budget())
    lowest = min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices[gram_map.count :])
    assert found == pytest.approx(-lowest, rel=1e-3)
