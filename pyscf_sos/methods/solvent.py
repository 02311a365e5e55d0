"""A continuum solvent as a one-body term, so that there is a Hamiltonian to bound."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.active_space import ActiveSpace, ReactionField
from pyscf_sos.methods.refusals import Unsupported
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Progress, Result
from pyscf_sos.verifier import certify

#: The field has converged if an update changes the energy by at most ``_AIM * conv_tol``, or by
#: ``_ENOUGH * conv_tol`` once noise in the density keeps those changes from halving.
_AIM, _ENOUGH = 1e-4, 0.1


@dataclass(frozen=True)
class _Provisional(Progress):
    """Shows the duality gap but no bound, since the reaction field may still change."""

    duality_gap: float = np.inf

    @property
    def gap(self) -> float:
        return self.duality_gap


@stoppable()
def solve_with_solvent(
    space: ActiveSpace, warm: WarmSolver, options: Options, within: Budget | None = None
) -> tuple[Hamiltonian, Result]:
    """Solve, and let a solvent respond as CASCI does. Returns the last Hamiltonian and result."""
    if space.with_solvent is None:
        ham = space.get_hamiltonian()
        return ham, warm.solve(ham, options, within)
    if within is not None:
        options = replace(options, max_time=within.max_time())
    show = options.callback or (lambda progress: None)

    def provisional(progress: Progress) -> None:
        show(_Provisional(**vars(replace(progress, bound=-np.inf)), duality_gap=progress.gap))

    solve = _solve_frozen if space.with_solvent.frozen else _solve_self_consistently
    ham, result = solve(space, warm, replace(options, callback=provisional))
    if not (stop := current_stop()).requested:
        figures = result.e_sos, result.e_v2rdm, result.violation, result.seconds
        with stop.catching():
            show(Progress(result.solver, result.iterations, *figures))
    return ham, result


def _solve_frozen(
    space: ActiveSpace, warm: WarmSolver, options: Options
) -> tuple[Hamiltonian, Result]:
    result = warm.solve(space.get_hamiltonian(), options)
    # PySCF keeps a frozen solvent's energy whatever the density, which moves the constant.
    space.reaction_field, shift = _response(space, result)
    ham = space.get_hamiltonian()
    draft = replace(result.certificate, energy=result.certificate.energy + shift)
    return ham, replace(result, certificate=certify(draft, ham), e_v2rdm=result.e_v2rdm + shift)


def _solve_self_consistently(
    space: ActiveSpace, warm: WarmSolver, options: Options
) -> tuple[Hamiltonian, Result]:
    if options.checkpoint is not None:
        raise Unsupported(
            "a self-consistent solvent changes the Hamiltonian from solve to solve, so they cannot "
            "share a checkpoint; set with_solvent.frozen = True, or drop the checkpoint"
        )

    def solve() -> tuple[Hamiltonian, Result]:
        ham = space.get_hamiltonian()
        return ham, warm.solve(ham, options, budget.share(steps=options.max_cycle))

    budget = replace(options, max_cycle=None).budget()
    (ham, result), cycle, previous = solve(), 1, np.inf
    while result.status in ("converged", "stalled"):
        response, change = _response(space, result)
        if abs(change) <= options.conv_tol * (_AIM if abs(change) < previous / 2 else _ENOUGH):
            break
        if cycle >= space.with_solvent.max_cycle or budget.limit:
            return ham, replace(result, status=budget.limit or "max_cycle")
        field, space.reaction_field = space.reaction_field, response
        relaxed = budget.stop.attempt(solve)
        if relaxed is None or relaxed[1].status == "interrupted":
            space.reaction_field = field  # that of the last finished solve
            return ham, replace(result, status="interrupted")
        (ham, result), cycle, previous = relaxed, cycle + 1, abs(change)
    return ham, result


def _response(space: ActiveSpace, result: Result) -> tuple[ReactionField, float]:
    """The field of the result's density, and the change that it makes in that density's energy."""
    assert space.reaction_field is not None
    density = space.make_rdm1(ci=result)
    response = ReactionField.of(space.with_solvent, density)
    return response, response.energy(density) - space.reaction_field.energy(density)
