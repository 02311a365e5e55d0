"""Carries the splitting's iterate over to a program with other conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyscf_sos.sdp.program import Program
from pyscf_sos.solvers.splitting.penalty_cycle import SplittingState
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.states.conditions import Condition, cone_of
from pyscf_sos.typing import Array


def with_other_conditions(
    state: SolverState,
    program: Program,
    y: Array,
    old: Sequence[Condition],
    new: Sequence[Condition],
) -> SplittingState | None:
    """``program`` ends in the ``new`` ones. ``None`` if its other blocks are not the state's."""
    before, after = cone_of(old), cone_of(new)
    shared = program.cone.length - after.length
    if not isinstance(state, SplittingState) or len(state.gram) - before.length != shared:
        return None
    assert state.centres is not None
    places = {condition.key: k for k, condition in enumerate(old)}

    def carried(values: Array, fresh: Array, old_starts: Array, starts: Array) -> Array:
        head, tail = np.split(values, [len(values) - old_starts[-1]])
        for k, condition in enumerate(new):
            if (place := places.get(condition.key)) is not None:
                fresh[starts[k] : starts[k + 1]] = tail[old_starts[place] : old_starts[place + 1]]
        return np.append(head, fresh)

    elements = before.starts, after.starts
    generators = [np.append(0, np.cumsum(cone.sizes)) for cone in (before, after)]
    return replace(
        state.afresh(),
        moments=carried(state.moments, program.blocks_at(y)[shared:], *elements),
        gram=carried(state.gram, np.zeros(after.length), *elements),
        scales=carried(state.scales, np.ones(generators[1][-1]), *generators),
        centres=carried(state.centres, np.zeros(generators[1][-1]), *generators),
        stage=-2,  # the new blocks have yet to find their scales
    )
