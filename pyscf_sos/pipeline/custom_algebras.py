"""Programs from the user's own blocks of generators and constraints."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_sos.control.driver import Driver
from pyscf_sos.errors import MemoryLimitError, RepresentationError
from pyscf_sos.files import sdpa
from pyscf_sos.pipeline.certification import conclude
from pyscf_sos.pipeline.options import Options
from pyscf_sos.relaxation.problem import Problem
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.result import Progress, Result
from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Repair, positive_part
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.best import BestPoints, Goal
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.interior_point import settings as interior_point
from pyscf_sos.solvers.splitting import settings as splitting

_SEARCH_STEPS = 1000
#: The limit on a solve for which no certificate is known to exist.
_DOUBTFUL_STEPS = 5000
#: No state lies lower than the 1-norm of the coefficients. Moments this much lower have diverged.
_DIVERGED = 1e5
_UNBOUNDED = (
    "the algebra reaches every term, but no sum of its squares has their signs: the program is "
    "unbounded, or nearly so. Add generators, such as the adjoints of those present"
)


def solve_custom(problem: Problem, options: Options) -> Result:
    if options.names_a_state:
        raise ValueError(
            "wfnsym and root need a named algebra, and a Hamiltonian that conserves the number of "
            "electrons of each spin"
        )
    if options.asks_for_low_rank:
        raise ValueError(
            "solver 'lowrank' and rank need a named three-index algebra, and a Hamiltonian that "
            "conserves the number of electrons of each spin"
        )
    budget, blocks = options.budget(), problem.split_blocks()
    terms = (len(table.select(b.members).owner) for b in blocks for table in b.components)
    needed = splitting.megabytes(sum(len(block.members) ** 2 / 2 for block in blocks))
    needed += sum(50e-6 * count**2 for count in terms)  # for expanding their products
    spare = _spare(options.memory_limit, needed, options)
    relaxation = Relaxation(problem, budget.threads)
    program = relaxation.program_for(problem.operator)
    if options.sdpa is not None:
        sdpa.write(program, options.sdpa)
    if options.solver not in ("auto", "admm"):
        _spare(spare, interior_point.megabytes(len(program.objective), budget.threads), options)
    best = BestPoints(Goal(conv_tol=options.conv_tol))
    dispatcher = Dispatcher(options.solver, spare=spare)
    driver = options.driver(budget, program.identifying_data)
    if _has_certificate(program):
        dispatcher.solve(program, best, driver)
    else:
        budget = budget.share(steps=options.max_cycle or _DOUBTFUL_STEPS)
        _solve_doubtful(dispatcher, program, best, replace(driver, budget=budget))
    assert best.dual is not None
    return conclude(relaxation.certificate(program, best.dual), problem.operator, best, budget)


def _spare(available: float, needed: float, options: Options) -> float:
    if needed > available:
        total = options.memory_limit - available + needed
        raise MemoryLimitError(
            f"this algebra needs about {total:.0f} MB of memory with solver {options.solver!r}, "
            f"but max_memory is {options.memory_limit:g} MB"
        )
    return available - needed


def _solve_doubtful(
    dispatcher: Dispatcher, program: Program, best: BestPoints, driver: Driver
) -> None:
    """Refuse a program as soon as it shows itself to be unbounded."""
    scale = float(np.abs(program.objective).sum())

    def watch(progress: Progress) -> None:
        if driver.callback is not None:
            driver.callback(progress)
        if program.constant - progress.primal > _DIVERGED * scale * max(1.0, progress.violation):
            raise RepresentationError(_UNBOUNDED)

    try:
        with np.errstate(all="ignore"):
            dispatcher.solve(program, best, replace(driver, callback=watch))
    except np.linalg.LinAlgError as error:
        # The iterates have overflowed. The best point before that still gives a bound.
        if best.dual is None or best.primal is None:
            raise RepresentationError(_UNBOUNDED) from error


def _has_certificate(program: Program) -> bool:
    """Whether some Gram matrix was found to satisfy the identity. Raises if clearly none does.

    Douglas-Rachford steps between the identity and the cone either meet, or settle on the gap
    between the two: a ray of moments that stays feasible while the energy falls.
    """
    cone, objective = program.cone, program.objective
    with start_workers(1, 1) as workers:
        affine = Affine(program, workers)
        if Repair(affine, workers).anchor is not None:
            return True
        smallest = point = affine.nearest_dual(np.zeros(cone.length), objective)[0]
        scale = float(np.linalg.norm(smallest))
        for _ in range(_SEARCH_STEPS):
            exact = affine.nearest_dual(point, objective)[0]
            inside = positive_part(cone, 2 * exact - point, workers)
            if np.linalg.norm(inside - exact) <= 1e-8 * scale:
                return True
            point = point + inside - exact
            ray = affine.nearest_dual(inside - exact, 0 * objective)[0]
            ray = inside - exact - ray
            # Every solution S has S·ray = smallest·ray, so this would make it enormous.
            if -smallest @ ray > 1e7 * scale * np.linalg.norm(positive_part(cone, -ray, workers)):
                raise RepresentationError(_UNBOUNDED)
    return False
