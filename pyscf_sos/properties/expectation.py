"""Intervals for expectation values."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.executors import check_executor, results, turns
from pyscf_sos.control.stop import stoppable
from pyscf_sos.errors import ContradictionError
from pyscf_sos.hamiltonian import Hamiltonian, molecule_of, operator_beside
from pyscf_sos.interval import End, Interval
from pyscf_sos.pipeline.defaults import BOND_DIM
from pyscf_sos.pipeline.named_algebras import job_for
from pyscf_sos.pipeline.options import Options, user_options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.properties.ceiling import find_ceiling
from pyscf_sos.properties.question import Question
from pyscf_sos.properties.search import Search
from pyscf_sos.properties.tilted import Tilted, TiltedHartree, TiltedRelaxation
from pyscf_sos.variational.upper import UpperBounds
from pyscf_sos.verifier import certify_witness


def bound_expectation(
    ham: Hamiltonian,
    operator: Any,
    upper: Any = "auto",
    algebra: str = "dqg",
    sector: str = "spin",
    conv_tol: float | None = None,
    *,
    bond_dim: int = BOND_DIM,
    executor: Executor | None = None,
    **options: Any,
) -> Interval:
    """Bound ``<operator>`` in every eigenstate of the sector with an energy of at most ``upper``.

    The interval's witness proves that the ground state is among those. If ``upper`` is a number,
    that is assumed. The interval holds however the run ends, Ctrl-C included.

    Args:
        operator: a ``Hamiltonian``, or an array like its ``h1`` or its unpacked ``eri``.
        upper: as for :func:`bracket`.
        conv_tol: an energy. A converged end is as tight as the best one for a ceiling that is this
            much higher. By default it is 0.5% of the distance from the lower bound to ``upper``.
        executor: runs the two ends side by side, as in :func:`scan`. Each then has a checkpoint of
            its own, with ``.lower`` or ``.upper`` appended.
        options: the others of :func:`solve`. ``max_time`` covers all solves and the upper bound.
            With ``wfnsym`` only the eigenstates of that irrep count. With ``root=1`` a method's
            ``upper`` is that of the second state, and the interval covers the first too.

    Raises:
        ContradictionError: if there is provably no such eigenstate.
    """
    user_options(**options)
    about = ham, operator, upper, algebra, sector
    return bound_by_average(
        ham, 0.0, *about, conv_tol=conv_tol, bond_dim=bond_dim, executor=executor, **options
    )


@stoppable()
def bound_by_average(
    given: Hamiltonian,
    noise: float,
    ham: Hamiltonian,
    operator: Any,
    upper: Any,
    algebra: str,
    sector: str,
    *,
    conv_tol: float | None = None,
    bond_dim: int = BOND_DIM,
    executor: Executor | None = None,
    within: Budget | None = None,
    signs: tuple[int, ...] = (1, -1),
    **options: Any,
) -> Interval:
    """The interval for ``given``, from solves for ``ham``, which is within ``noise`` in norm.

    A share of a larger job's budget, ``within``, takes the place of the limits. ``signs`` are as
    for a :class:`Search`.
    """
    check_executor(executor)
    tolerance = {} if conv_tol is None else {"conv_tol": conv_tol}
    settings = user_options(algebra=algebra, sector=sector, **tolerance, **options)
    job = replace(job_for(ham, settings), for_interval=True)
    job.check_integrals(settings.memory_limit)
    budget = within or settings.budget()
    first, started = budget.iteration, budget.seconds
    uppers = UpperBounds(ham, sector, bond_dim, settings.memory_limit, target_for(ham, settings))
    upper = uppers.settled(upper)
    question = Question(ham, operator_beside(ham, operator), settings, given, noise)
    _warn_of_charged_terms(question, settings)
    tilted = None
    if executor is None:
        # The set-up refuses what is too large or cannot be represented, so it comes before DMRG.
        kind: Callable[..., Tilted] = partial(TiltedRelaxation, budget=budget)
        kind = TiltedHartree if algebra == "spin-free" else kind
        tilted = budget.stop.require(partial(kind, question, job))
    ceiling, witness = _for_given(find_ceiling(upper, uppers, settings, budget), given, ham, noise)
    if tilted is None:
        assert executor is not None
        about = given, noise, ham, question.operator, ceiling, algebra, sector
        one_end = partial(bound_by_average, *about, conv_tol=conv_tol, **options)
        ends, status, steps = _side_by_side(one_end, question, ceiling, budget, executor)
    else:
        search = Search(question, tilted, ceiling, conv_tol, budget, signs)
        status, ends = search.run(), search.proven_ends()
        status = "stalled" if status == "converged" and not search.confirms(ends) else status
        steps = budget.iteration - first
    found = Interval(
        ends=ends,
        ceiling=ceiling,
        operator=question.operator,
        hamiltonian=given,
        status=status,
        iterations=steps,
        seconds=budget.seconds - started,
        witness=witness,
        molecule=molecule_of(given, None),
    )
    if found.lower > found.upper:
        irrep = "" if question.target is None else f" and {question.target.describe_irrep()}"
        raise ContradictionError(
            f"contradiction: the certified ends {found.lower:.10g} and {found.upper:.10g} cross, "
            f"so no eigenstate of sector {sector!r}{irrep} has an energy of at most {ceiling:.13g}"
        )
    return found


def _for_given(
    upper: Witness | float, given: Hamiltonian, ham: Hamiltonian, noise: float
) -> tuple[float, Witness | None]:
    """The ceiling, and its witness unless noise in ``given`` leaves that no sector."""
    if not isinstance(upper, Witness):
        return upper, None
    if given is not ham and upper.sector == "spin" and given.spin_dependent:
        return upper.upper_bound + noise, None
    witness = upper if given is ham else certify_witness(upper, given)
    return witness.upper_bound, witness


def _side_by_side(
    one_end: Callable[..., Interval],
    question: Question,
    ceiling: float,
    budget: Budget,
    executor: Executor,
) -> tuple[tuple[End, End], str, int]:
    """The ends, the status and the steps. Each job solves for the energy itself."""
    path, cycles = question.options.checkpoint, question.options.max_cycle
    limits = {
        "max_time": budget.max_time(1 / turns(executor, 2)),
        "max_cycle": cycles and max(cycles // 2, 1),
    }
    jobs = [
        partial(one_end, signs=(sign,), checkpoint=path and f"{os.fspath(path)}.{name}", **limits)
        for name, sign in (("lower", 1), ("upper", -1))
    ]
    found = [None, None] if budget.stop.requested else results(executor, jobs)
    lower, upper = (
        question.plain_end(sign, ceiling) if own is None else own.ends[k]
        for k, (sign, own) in enumerate(zip((1, -1), found))
    )
    statuses = ["interrupted" if own is None else own.status for own in found]
    status = next((own for own in statuses if own != "converged"), "converged")
    return (lower, upper), status, sum(own.iterations for own in found if own)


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
        molecule=molecule_of(ham, None),
    )


def _warn_of_charged_terms(question: Question, options: Options) -> None:
    if not question.general and any(eri.any() for eri in question.eris_of(question.symmetric)):
        warnings.warn(
            f"algebra {options.algebra!r} cannot reach two-body operators in sector "
            f"{options.effective_sector!r}, so each such term widens the interval by its whole "
            "size; use 'dqg'",
            RuntimeWarning,
            stacklevel=5,
        )
