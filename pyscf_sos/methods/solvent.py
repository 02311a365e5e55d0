"""A continuum solvent as a one-body term, so that there is a Hamiltonian to bound."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pyscf import lib

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.refusals import Unsupported
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result
from pyscf_sos.typing import Array
from pyscf_sos.verifier import certify

if TYPE_CHECKING:
    from pyscf_sos.methods.active_space import ActiveSpace

#: The shares of the tolerance that a further response of the solvent may be worth: the aim, and
#: what will do once the noise in the density stops progress.
_AIM, _ENOUGH = 1e-4, 0.1


@dataclass(frozen=True, kw_only=True)
class ReactionField:
    """The solvent's energy to first order about a density: ``constant + potential · density``."""

    potential: Array
    constant: float

    @classmethod
    def of(cls, solvent: Any, density: Array) -> ReactionField:
        """The field of a PySCF solvent model, which responds to ``density`` unless it is frozen."""
        if not solvent.frozen:
            with lib.temporary_env(solvent, e=None, v=None):  # these stay the mean field's
                energy, potential = solvent.kernel(density)
        else:
            if solvent.v is None:
                solvent.e, solvent.v = solvent.kernel(density)
            energy, potential = solvent.e, solvent.v
        if hasattr(solvent, "get_cds"):  # SMD's cavity, dispersion and solvent structure
            energy = energy + np.ravel(solvent.get_cds())[0]
        potential = np.array(potential)
        return cls(potential=potential, constant=float(energy - np.vdot(potential, density)))

    def energy(self, density: Array) -> float:
        return self.constant + float(np.vdot(self.potential, density))


def solve_with_solvent(
    space: ActiveSpace, warm: WarmSolver, options: Options
) -> tuple[Hamiltonian, Result]:
    """Solve, and let a solvent respond as CASCI does. Returns the last Hamiltonian and result."""
    solvent = space.with_solvent
    if solvent is not None and not solvent.frozen:
        return _solve_self_consistently(space, warm, options)
    ham = space.get_hamiltonian()
    result = warm.solve(ham, options)
    if solvent is None:
        return ham, result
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
    deadline = time.perf_counter() + (options.max_time or np.inf)
    ham = space.get_hamiltonian()
    result = warm.solve(ham, options)
    field, cycle, previous = space.reaction_field, 1, np.inf
    try:
        while result.status in ("converged", "stalled"):
            response, change = _response(space, result)
            if abs(change) <= options.conv_tol * (_AIM if abs(change) < previous / 2 else _ENOUGH):
                break
            seconds_left = deadline - time.perf_counter()
            if cycle >= space.with_solvent.max_cycle or seconds_left <= 0:
                return ham, replace(result, status="max_cycle" if seconds_left > 0 else "max_time")
            space.reaction_field, cycle, previous = response, cycle + 1, abs(change)
            relaxed = space.get_hamiltonian()
            limited = replace(options, max_time=options.max_time and seconds_left)
            ham, result, field = relaxed, warm.solve(relaxed, limited), response
    except KeyboardInterrupt:  # between solves, so the last one's bound is kept
        space.reaction_field, result = field, replace(result, status="interrupted")
    return ham, result


def _response(space: ActiveSpace, result: Result) -> tuple[ReactionField, float]:
    """The field around the result's density, and what it would change that density's energy by."""
    assert space.reaction_field is not None
    density = space.make_rdm1(ci=result)
    response = ReactionField.of(space.with_solvent, density)
    return response, response.energy(density) - space.reaction_field.energy(density)


def independent_copy(solvent: Any) -> Any:
    """A solvent model that can move to another geometry without taking the original along."""
    solvent = solvent.copy()
    if hasattr(solvent, "grids"):
        solvent.grids = solvent.grids.copy()
    return solvent
