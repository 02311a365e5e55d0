"""The line search that the low-rank method and the fit share."""

from types import SimpleNamespace

import numpy as np

from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.lbfgs import QuasiNewton


def test_backtracking_keeps_single_precision_and_finds_the_minimum():
    curvatures, tried = np.float32([1, 30, 1000]), []

    def at(x):
        tried.append(x.dtype)
        return SimpleNamespace(
            x=x, value=np.float64(x**2 @ curvatures), gradient=2 * curvatures * x
        )

    history, point = QuasiNewton(3, 5, np.float32, Workers()), at(np.ones(3, np.float32))
    assert history.descend(point, lambda step: at(1 + step)) and len(tried) > 2
    for _ in range(30):
        point = history.descend(point, lambda step, x=point.x: at(x + step)) or point
    assert set(tried) == {np.dtype(np.float32)}
    assert abs(point.x).max() < 1e-5
