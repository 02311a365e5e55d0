"""The fast projections and eigenvalues, against SciPy's dense routines."""

import numpy as np
import pytest
import scipy.linalg

from pyscf_sos.sdp.program import Cone
from pyscf_sos.sdp.projection import lowest_against
from pyscf_sos.sdp.repair import lowest_eigenvalue, positive_part
from pyscf_sos.sdp.workers import Workers, start_workers
from pyscf_sos.solvers.splitting.compiled_tracking import CompiledTracker
from pyscf_sos.solvers.splitting.tracking import Projection

CONE = Cone([150, 60, 60, 58, 21, 20, 20, 7, 3, 2, 2, 1, 1])


def exact_positive_part(vector):
    """``(A + |A|) / 2``, with ``|A|`` from the polar decomposition."""
    moduli = [np.array([scipy.linalg.polar(m)[1] for m in stack]) for stack in CONE.unpack(vector)]
    return (vector + CONE.pack(moduli)) / 2


def root_mean_square(vector):
    return np.sqrt(np.mean(vector**2))


@pytest.mark.parametrize("shift", [-5, 0, 5])
@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-12), (True, 1e-4)])
def test_positive_part(shift, single, tolerance):
    vector = np.random.default_rng(0).normal(size=CONE.length) + shift * CONE.identity()
    result = positive_part(CONE, vector, Workers(), single)
    np.testing.assert_allclose(result, exact_positive_part(vector), rtol=0, atol=tolerance)


@pytest.fixture(params=[(1, False), (1, True), (3, True)], ids=["NumPy", "kernels", "threads"])
def tracked(request):
    threads, compiled = request.param
    with start_workers(threads, threads, compiled) as workers:
        yield Projection(CONE, workers)


@pytest.mark.parametrize("shift", [-30, -5, 0, 5, 30])
@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-12), (True, 1e-4)])
def test_with_no_allowance_tracking_is_exact(tracked, shift, single, tolerance):
    rng, out = np.random.default_rng(0), np.empty(CONE.length)
    for _ in range(3):  # the last is in a pause
        vector = rng.normal(size=CONE.length) + shift * CONE.identity()
        tracked(vector, out, single, 0.0)
        np.testing.assert_allclose(out, exact_positive_part(vector), rtol=0, atol=tolerance)


@pytest.mark.parametrize("stride", [1e-8, 1e-3, 3e-2, 1.0])
def test_tracked_projection_stays_within_its_allowance(tracked, stride):
    rng = np.random.default_rng(1)
    (vector, out), allowance = rng.normal(size=(2, CONE.length)), 0.05 * stride
    for _ in range(12):
        vector += stride * rng.normal(size=CONE.length)
        tracked(vector, out, False, allowance)
        assert root_mean_square(out - exact_positive_part(vector)) < allowance


def test_small_moves_need_no_decomposition(tracked, monkeypatch):
    rng = np.random.default_rng(2)
    vector, out = rng.normal(size=(2, CONE.length))
    tracked(vector, out, False, 0.0)
    vector += 1e-6 * rng.normal(size=CONE.length)
    expected = exact_positive_part(vector)
    monkeypatch.delattr(np.linalg, "eigh")
    monkeypatch.delattr(CompiledTracker, "_decompose")
    tracked(vector, out, False, 1e-8)
    assert root_mean_square(out - expected) < 1e-10
    with pytest.raises(AttributeError, match=r"eigh|decompose"):  # a large move does
        tracked(-vector, out, False, 1e-8)


@pytest.mark.parametrize("size", [1, 5, 39, 40, 90])
def test_lowest_eigenvalue(size):
    rng, cone = np.random.default_rng(size), Cone([size, size])
    vector, noise = rng.normal(size=(2, cone.length))
    for against in (None, noise + 3 * size * cone.identity()):
        metrics = cone.blocks(cone.identity() if against is None else against)
        expected = min(scipy.linalg.eigvalsh(a, b)[0] for a, b in zip(cone.blocks(vector), metrics))
        assert lowest_eigenvalue(cone, vector, Workers(), against) == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("noise", [0.0, 1e-7, 1e-3, 1.0])
@pytest.mark.parametrize("against_identity", [True, False])
def test_shifts_never_overstate_the_lowest_eigenvalue(monkeypatch, noise, against_identity):
    monkeypatch.setattr("pyscf_sos.sdp.projection._SMALLEST_FOR_SHIFTS", 200)
    rng, cone = np.random.default_rng(0), Cone([200])
    thin, error, wide = (rng.standard_normal((200, width)) for width in (40, 200, 600))
    matrix = thin @ thin.T + noise * (error + error.T)
    metric = np.eye(200) if against_identity else wide @ wide.T / 600
    definite = None if against_identity else cone.pack_blocks([metric])
    found = lowest_against(cone.stacks[0], cone.pack_blocks([matrix]), definite)
    exact = scipy.linalg.eigh(matrix, metric, eigvals_only=True)[0]
    assert 1.1 * exact - 1e-11 <= found <= exact + 1e-11
