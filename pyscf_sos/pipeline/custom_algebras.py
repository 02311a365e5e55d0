"""Programs from the user's own blocks of generators and constraints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from pyscf_sos.errors import MemoryLimitError, RepresentationError
from pyscf_sos.files import sdpa
from pyscf_sos.pipeline.certification import conclude, draft_certificate
from pyscf_sos.pipeline.options import Options
from pyscf_sos.polynomials import Polynomials, format_word
from pyscf_sos.relaxation.blocks import Block, Constraint
from pyscf_sos.relaxation.moments import Moments, SpinSymmetry
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.relaxation.wick import by_shape
from pyscf_sos.result import Progress, Result
from pyscf_sos.sdp.affine import Affine
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.repair import Repair, positive_part
from pyscf_sos.sdp.workers import start_workers
from pyscf_sos.solvers.best import Goal
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.dispatch import Dispatcher, ipm_megabytes
from pyscf_sos.solvers.run import Run
from pyscf_sos.typing import Array

_BYTES_PER_PRODUCT = 100
_BYTES_PER_ELEMENT = 370
_SEARCH_STEPS = 1000
#: The limit on a solve for which no certificate is known to exist.
_DOUBTFUL_STEPS = 5000
#: No state lies lower than the 1-norm of the coefficients. Moments this much lower have diverged.
_DIVERGED = 1e5
_UNBOUNDED = (
    "the algebra reaches every term, but no sum of its squares has their signs: the program is "
    "unbounded, or nearly so. Add generators, such as the adjoints of those present"
)


def solve_custom(
    operator: Polynomials,
    norb: int,
    blocks: Sequence[Block],
    constraints: Sequence[Constraint],
    options: Options,
    sector: str = "fock",
    nelec: tuple[int, int] | None = None,
    *,
    algebra: str = "custom",
) -> Result:
    """Bound a Hermitian operator. All words must be in normal order.

    ``sector`` and ``nelec`` say which named constraints the verifier may accept. Constraints
    without a name need sector ``"custom"``: the states that all constraints annihilate.

    Any other ``algebra`` names the certificate, and promises that the blocks are those of that
    built-in algebra over all modes: their squares leave products of at most four ladders.
    """
    if options.asks_for_low_rank:
        raise ValueError(
            "solver 'lowrank' and rank need a named three-index algebra, and a Hamiltonian that "
            "conserves the number of electrons of each spin"
        )
    budget = options.budget()
    products = sum(len(c.owner) ** 2 / 2 for block in blocks for c in block.components)
    needed = _BYTES_PER_PRODUCT * products
    if algebra != "custom":
        needed += _BYTES_PER_ELEMENT * sum(len(block.members) ** 2 / 2 for block in blocks)
    spare = _spare(options.memory_limit, 1e-6 * needed, options)
    two_body = algebra != "custom"
    relaxation, program = custom_program(
        operator, norb, blocks, constraints, budget.threads, two_body
    )
    if options.sdpa is not None:
        sdpa.write(program, options.sdpa)
    if options.solver not in ("auto", "admm"):
        _spare(spare, ipm_megabytes(len(program.objective), budget.threads), options)
    solve = _solve if _has_certificate(program) else _solve_doubtful
    run = solve(program, budget, options, spare)
    draft = draft_certificate(
        relaxation, program, run.best.dual, run.budget.threads, algebra, sector, nelec
    )
    return conclude(draft, operator, run)


def custom_program(
    operator: Polynomials,
    norb: int,
    blocks: Sequence[Block],
    constraints: Sequence[Constraint],
    threads: int,
    two_body: bool = False,
) -> tuple[Relaxation, Program]:
    # Width 2 leaves out the longer products, which cancel. Its keys also tell apart words such as
    # a†a†a†a†, since only the shorter side of a word has to fit the width.
    width = 2 if two_body else _width(operator, blocks, constraints)
    moments = Moments(norb, SpinSymmetry.NONE, width)
    relaxation = Relaxation(blocks, constraints, moments, threads, general=True)

    terms = replace(operator, count=len(operator.owner), owner=np.arange(len(operator.owner)))
    position = np.zeros(terms.count, dtype=int)
    weights = np.zeros(len(relaxation.keys))
    for words in by_shape(terms):
        tags, found, coefficient = relaxation.locate(words)
        position[tags] = found
        np.add.at(weights, found, coefficient)
    unreachable = (position < 0) & (operator.coefficient != 0)
    if not unreachable.any():
        missed = np.abs(relaxation.idle @ weights[1:]) > 1e-10 * np.abs(weights[1:]).max(initial=0)
        involved = np.append(False, abs(relaxation.idle[np.flatnonzero(missed)]).sum(axis=0) > 0)
        unreachable = involved[position] & (operator.coefficient != 0)
    if unreachable.any():
        worst = int(np.argmax(np.abs(operator.coefficient) * unreachable))
        raise RepresentationError(
            "the algebra cannot reach the term "
            f"{operator.coefficient[worst]:g} {format_word(operator.words()[worst])}"
        )
    objective = weights[1:][relaxation.variables]
    program = replace(relaxation.program, objective=objective, constant=float(weights[0]))
    if two_body:
        program = replace(program, border=_one_body_variables(relaxation))
    return relaxation, program


def _one_body_variables(relaxation: Relaxation) -> Array:
    """The variables that occur all over the blocks. Without them, the others hardly couple."""
    modes = range(2 * relaxation.moments.norb)
    ladders = [(mode, creates) for creates in (1, 0) for mode in modes]
    short = {word: 1.0 for length in (1, 2) for word in combinations(ladders, length)}
    positions = [relaxation.locate(words)[1] for words in by_shape(Polynomials.from_terms([short]))]
    return np.flatnonzero(np.isin(relaxation.variables + 1, np.concatenate(positions)))


def _spare(available: float, needed: float, options: Options) -> float:
    if needed > available:
        total = options.memory_limit - available + needed
        raise MemoryLimitError(
            f"this algebra needs about {total:.0f} MB of memory with solver {options.solver!r}, "
            f"but max_memory is {options.memory_limit:g} MB"
        )
    return available - needed


def _width(
    operator: Polynomials, blocks: Sequence[Block], constraints: Sequence[Constraint]
) -> int:
    """The most creators, or annihilators, in any word of the program."""

    def sides(table: Polynomials) -> tuple[int, int]:
        kinds = np.where(table.ladders < 0, -1, table.ladders % 2)
        annihilators, creators = (int((kinds == k).sum(axis=1).max(initial=0)) for k in (0, 1))
        return annihilators, creators

    widths = [1, *sides(operator)]
    for table in (component for block in blocks for component in block.components):
        # No mode is created twice, which keeps the keys of local algebras short.
        modes = np.unique(table.ladders[table.ladders >= 0] >> 1)
        widths.append(min(sum(sides(table)), len(modes)))
    for part in (part for constraint in constraints for part in constraint):
        widths += [f + r for f, r in zip(sides(part.multipliers), sides(part.operator))]
    return max(widths)


def _solve(program: Program, budget: Budget, options: Options, spare: float) -> Run:
    run = options.run(budget, Goal(conv_tol=options.conv_tol), program.marks)
    Dispatcher(options.solver).solve(program, run, spare)
    return run


def _solve_doubtful(program: Program, budget: Budget, options: Options, spare: float) -> Run:
    """Make sure that a solve ends soon, although its program may be unbounded."""
    scale = float(np.abs(program.objective).sum())

    def watch(progress: Progress) -> None:
        if options.callback is not None:
            options.callback(progress)
        if program.constant - progress.primal > _DIVERGED * scale * max(1.0, progress.violation):
            raise RepresentationError(_UNBOUNDED)

    limited = replace(budget, max_cycle=budget.max_cycle or _DOUBTFUL_STEPS)
    goal = Goal(conv_tol=options.conv_tol)
    run = replace(options, callback=watch).run(limited, goal, program.marks)
    try:
        with np.errstate(all="ignore"):
            Dispatcher(options.solver).solve(program, run, spare)
    except np.linalg.LinAlgError as error:
        # The iterates have overflowed. The best point before that still gives a bound.
        if run.best.dual is None or run.best.primal is None:
            raise RepresentationError(_UNBOUNDED) from error
    return run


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
