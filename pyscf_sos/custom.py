"""Programs from the user's own blocks of generators and constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyscf_sos.driver import conclude, draft_certificate, run
from pyscf_sos.errors import RepresentationError
from pyscf_sos.options import Options
from pyscf_sos.polynomials import Polynomials, format_word
from pyscf_sos.relaxation.blocks import Block, Constraint
from pyscf_sos.relaxation.moments import Moments, SpinSymmetry
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.relaxation.wick import by_shape
from pyscf_sos.result import Result
from pyscf_sos.sdp.dispatch import Dispatcher
from pyscf_sos.sdp.program import Program
from pyscf_sos.typing import Array


def solve_custom(
    operator: Polynomials,
    norb: int,
    blocks: Sequence[Block],
    constraints: Sequence[Constraint],
    options: Options,
    sector: str = "fock",
    nelec: tuple[int, int] | None = None,
) -> Result:
    """Bound a Hermitian operator. All words must be in normal order.

    ``sector`` and ``nelec`` say which named constraints the verifier may accept. Constraints without
    a name need sector ``"custom"``: the states that all constraints annihilate.
    """
    monitor = options.monitor()
    relaxation, program = custom_program(operator, norb, blocks, constraints, monitor.threads)
    run(Dispatcher(options.solver), program, monitor, options, options.memory_limit)
    draft = draft_certificate(relaxation, program, monitor, "custom", sector, nelec)
    return conclude(draft, operator, monitor)


def custom_program(
    operator: Polynomials,
    norb: int,
    blocks: Sequence[Block],
    constraints: Sequence[Constraint],
    threads: int,
) -> tuple[Relaxation, Program]:
    def longest(tables: Sequence[Polynomials], count: Callable[[Array], Array]) -> int:
        return max((int(count(t.ladders).sum(axis=1).max(initial=0)) for t in tables), default=0)

    generators = [component for block in blocks for component in block.components]
    factors = [t for c in constraints for part in c for t in (part.operator, part.multipliers)]
    # No side of a product is longer than the longest creators and annihilators together.
    tables = [*generators, *factors]
    creators = longest(tables, lambda ladders: (ladders >= 0) & (ladders % 2 == 1))
    annihilators = longest(tables, lambda ladders: ladders % 2 == 0)
    width = max(creators + annihilators, longest([operator], lambda ladders: ladders >= 0), 1)
    if factors:
        width = max(width, 2 * max(creators, annihilators))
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
        missed = np.abs(relaxation.idle @ weights[1:]) > 1e-10 * np.abs(weights[1:]).max(initial=1)
        involved = np.append(False, abs(relaxation.idle[np.flatnonzero(missed)]).sum(axis=0) > 0)
        unreachable = involved[position] & (operator.coefficient != 0)
    if unreachable.any():
        worst = int(np.argmax(np.abs(operator.coefficient) * unreachable))
        raise RepresentationError(
            "the algebra cannot reach the term "
            f"{operator.coefficient[worst]:g} {format_word(operator.words()[worst])}"
        )
    objective = weights[1:][relaxation.variables]
    return relaxation, replace(relaxation.program, objective=objective, constant=float(weights[0]))
