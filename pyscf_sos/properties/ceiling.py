"""The upper bound that an interval rests on, found within the interval's budget."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from pyscf_sos.control.budget import Budget
from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.properties.settings import SETTINGS
from pyscf_sos.relaxation.algebras import is_cubic
from pyscf_sos.result import Progress
from pyscf_sos.variational.pacing import Pacing
from pyscf_sos.variational.upper import UpperBounds


def find_ceiling(
    upper: Witness | str | float, uppers: UpperBounds, options: Options, budget: Budget
) -> Witness | float:
    """For DMRG a rough solve comes first. It shows the room that a lower ceiling would reduce."""
    if not isinstance(upper, str):
        return upper
    relaxed, room = None, 0.0
    if uppers.first_method(upper) == "dmrg" and options.algebra != "spin-free":
        cubic = is_cubic(options.algebra)
        rough = replace(options, algebra="dqg", solver="auto", rank=None) if cubic else options
        rough = replace(rough, conv_tol=SETTINGS.loosest, checkpoint=None, callback=None)
        # Its steps are no part of the search, and so count against no ``max_cycle``.
        own = Budget.of(SETTINGS.rough_steps, budget.max_time(SETTINGS.rough_share), budget.threads)
        with suppress(MemoryLimitError):
            relaxed = WarmSolver().solve(uppers.ham, rough, own)
        budget.stop.propagate()
        room = SETTINGS.cubic_room if cubic else 1.0

    def loss(seconds: float, energy: float) -> float:
        distance = 0.0 if relaxed is None else max(energy - relaxed.e_sos, 0.0)
        return (
            SETTINGS.worth_of_time * room * distance * seconds / max(budget.seconds_left, seconds)
        )

    def show(line: Progress) -> None:
        if options.callback is not None:
            options.callback(replace(line, solver=f"energy: {line.solver}"))

    pacing = Pacing(budget=budget.share(SETTINGS.ceiling_share), loss=loss, callback=show)
    if relaxed is not None:
        pacing = replace(pacing, lower=relaxed.e_sos)
    return budget.stop.require(lambda: replace(uppers, pacing=pacing, relaxed=relaxed).find(upper))
