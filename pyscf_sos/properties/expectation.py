"""Intervals for expectation values."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.stop import stoppable
from pyscf_sos.errors import ContradictionError
from pyscf_sos.hamiltonian import Hamiltonian, as_operator
from pyscf_sos.interval import Interval
from pyscf_sos.pipeline.defaults import BOND_DIM
from pyscf_sos.pipeline.named_algebras import job_for
from pyscf_sos.pipeline.options import Options, user_options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.properties.question import Question
from pyscf_sos.properties.search import Search
from pyscf_sos.properties.tilted import Tilted, TiltedHartree, TiltedRelaxation
from pyscf_sos.variational.bracket import settled_method, upper_bound


def bound_expectation(
    ham: Hamiltonian,
    operator: Any,
    upper: str | float = "auto",
    algebra: str = "dqg",
    sector: str = "spin",
    conv_tol: float | None = None,
    *,
    bond_dim: int = BOND_DIM,
    **options: Any,
) -> Interval:
    """Bound ``<operator>`` in every eigenstate of the sector with an energy of at most ``upper``.

    The ground state is among those if ``upper`` is variational. The interval holds however the run
    ends, Ctrl-C included.

    Args:
        operator: a ``Hamiltonian``, or an array like its ``h1`` or its unpacked ``eri``.
        upper: an energy, or a method of :func:`bracket`.
        conv_tol: an energy. A converged end is as tight as the best one for a ceiling that is this
            much higher. By default it is 0.5% of the distance from the lower bound to ``upper``.
        options: the others of :func:`solve`. The limits count all solves, but not FCI or DMRG.
            With ``wfnsym`` only the eigenstates of that irrep count. With ``root=1`` a method's
            ``upper`` is that of the second state, and the interval covers the first too.

    Raises:
        ContradictionError: if there is provably no such eigenstate.
    """
    user_options(**options)
    about = ham, operator, upper, algebra, sector
    return bound_by_average(ham, 0.0, *about, conv_tol=conv_tol, bond_dim=bond_dim, **options)


@stoppable()
def bound_by_average(
    given: Hamiltonian,
    noise: float,
    ham: Hamiltonian,
    operator: Any,
    upper: str | float,
    algebra: str,
    sector: str,
    *,
    conv_tol: float | None = None,
    bond_dim: int = BOND_DIM,
    within: Budget | None = None,
    **options: Any,
) -> Interval:
    """The interval for ``given``, from solves for ``ham``, which is within ``noise`` in norm.

    A share of a larger job's budget, ``within``, takes the place of the limits.
    """
    tolerance = {} if conv_tol is None else {"conv_tol": conv_tol}
    settings = user_options(algebra=algebra, sector=sector, **tolerance, **options)
    job = replace(job_for(ham, settings), for_interval=True)
    job.check_integrals(settings.memory_limit)
    about = ham, sector, upper, bond_dim, settings.memory_limit, target_for(ham, settings)
    settled_method(*about)
    question = Question(ham, as_operator(operator, ham.norb), settings, given, noise)
    _warn_of_charged_terms(question, settings)
    budget = within or settings.budget()
    first, started = budget.iteration, budget.seconds
    # The set-up refuses what is too large or cannot be represented, so it comes before DMRG.
    kind: Callable[..., Tilted] = partial(TiltedRelaxation, budget=budget)
    kind = TiltedHartree if algebra == "spin-free" else kind
    tilted = budget.stop.require(partial(kind, question, job))
    variational = partial(upper_bound, *about)
    with budget.meter.paused():
        ceiling = budget.stop.require(variational) + (noise if isinstance(upper, str) else 0.0)
    search = Search(question, tilted, ceiling, conv_tol, budget)
    status = search.run()
    ends = search.proven_ends()
    if status == "converged" and not search.confirms(ends):
        status = "stalled"
    found = Interval(
        ends=ends,
        ceiling=ceiling,
        operator=question.operator,
        hamiltonian=given,
        status=status,
        iterations=budget.iteration - first,
        seconds=budget.seconds - started,
    )
    if found.lower > found.upper:
        irrep = "" if question.target is None else f" and {question.target.describe_irrep()}"
        raise ContradictionError(
            f"contradiction: the certified ends {found.lower:.10g} and {found.upper:.10g} cross, "
            f"so no eigenstate of sector {sector!r}{irrep} has an energy of at most {ceiling:.13g}"
        )
    return found


def unsolved_interval(
    ham: Hamiltonian, operator: Hamiltonian, ceiling: float, options: Options, status: str
) -> Interval:
    """What the operator's own size proves, in any state of the sector."""
    question = Question(ham, operator, options, ham, 0.0)
    return Interval(
        ends=(question.plain_end(1, ceiling), question.plain_end(-1, ceiling)),
        ceiling=ceiling,
        operator=operator,
        hamiltonian=ham,
        status=status,
    )


def _warn_of_charged_terms(question: Question, options: Options) -> None:
    if not question.general and any(eri.any() for eri in question.symmetric.eris):
        warnings.warn(
            f"algebra {options.algebra!r} cannot reach two-body operators in sector "
            f"{options.effective_sector!r}, so each such term widens the interval by its whole "
            "size; use 'dqg'",
            RuntimeWarning,
            stacklevel=5,
        )
