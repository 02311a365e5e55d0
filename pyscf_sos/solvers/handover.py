"""Turns the splitting's iterate into a start for the interior-point method."""

from __future__ import annotations

import numpy as np

from pyscf_sos.sdp.program import Program, adjoints
from pyscf_sos.solvers.interior_point.newton import Point
from pyscf_sos.solvers.splitting.penalty_cycle import Iterate, SplittingState
from pyscf_sos.typing import Array


def central_point(program: Program, state: SplittingState, y: Array, gap: float) -> Point:
    """The pair with the same ``X − S / penalty`` as the iterate, and ``X S`` a multiple of ``I``.

    Its ``X·S`` is ``gap``. That must outweigh the iterate's error, or the first steps are short.
    """
    cone, basis = program.cone, state.basis(program)
    penalty = Iterate(state.moments, state.gram).ratio()
    product = gap / penalty / cone.sizes.sum()
    slacks: list[Array] = []
    grams: list[Array] = []
    for matrices in cone.unpack(state.moments - state.gram / penalty):
        values, vectors = np.linalg.eigh(matrices)
        larger = 0.5 * (np.abs(values) + np.sqrt(values**2 + 4 * product))
        moments = np.where(values > 0, larger, product / larger)
        for side, spectrum in ((slacks, moments), (grams, penalty * product / moments)):
            side.append(vectors * spectrum[:, None, :] @ adjoints(vectors))
    return Point(
        y=y, slack=basis.moments_out(cone.pack(slacks)), gram=basis.gram_out(cone.pack(grams))
    )
