"""Pairs a certified lower bound with a variational upper bound, within one time limit."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pyscf_sos.certificate import Certificate, Target
from pyscf_sos.control.budget import Budget
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.errors import ContradictionError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.defaults import BOND_DIM
from pyscf_sos.pipeline.named_algebras import WarmSolver, job_for
from pyscf_sos.pipeline.options import user_options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.proofs.bracket import Bracket, enclosing
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.result import Progress, Result
from pyscf_sos.variational.pacing import Pacing
from pyscf_sos.variational.upper import ROUNDING, UpperBounds, energy_of

#: The share of a time limit for the first solve, which shows what more time would be worth to it.
_FIRST_SHARE = 0.4
#: A solve goes on only if it has at least this share of the time that it had, for its fixed costs.
_LEAST_RETURN = 0.3


@stoppable()
def bracket(
    ham: Hamiltonian,
    upper: Any = "auto",
    *,
    bond_dim: int = BOND_DIM,
    certificate: Certificate | None = None,
    **options: Any,
) -> Bracket:
    """The interval that holds the lowest energy of ``ham`` in a sector, or that of a named state.

    After Ctrl-C it has the lower bound so far, and an upper end that may be infinite.

    Args:
        upper: ``"fci"``; ``"dmrg"``, with at most ``bond_dim``; ``"ci"``, a truncated CI;
            ``"auto"``, the first of these that fits and works; a CI vector, a block2 MPS or a
            :class:`TrialState`; or an energy, which is then assumed to be variational.
        certificate: is verified and gives the lower end, the sector and the state, in place of a
            solve.
        options: those of :func:`solve`, with ``wfnsym`` and ``root`` to name a state.
            ``max_time`` covers both sides.

    Raises:
        ContradictionError: if the upper bound lies below the certified one.
    """
    if certificate is not None:
        if unused := options.keys() - {"max_memory", "max_time", "callback"}:
            raise TypeError(f"{min(unused)} is for a solve, and the certificate replaces that")
        options["sector"] = certificate.sector
    settings = user_options(**options)
    job_for(ham, settings)
    target = target_for(ham, settings) if certificate is None else certificate.target
    budget = settings.budget()
    uppers = UpperBounds(ham, settings.sector, bond_dim, settings.memory_limit, target)
    settled = uppers.settled(upper)
    if certificate is None:
        solve = partial(WarmSolver().solve, ham, settings)
        result = solve(first_share(budget, settled))
        return completed(result, settled, uppers, budget, settings.callback, solve)[0]
    lower = certificate.verify(ham, max_memory=settings.max_memory)
    pacing = Pacing(budget=budget, lower=lower, callback=settings.callback)
    found = searched(settled, replace(uppers, pacing=pacing))
    return ordered(uppers, replace(certificate, lower_bound=lower), found)


def first_share(budget: Budget, upper: Witness | str | float) -> Budget:
    """What the lower bound gets before the search for the upper one."""
    if not isinstance(upper, str) or budget.deadline == math.inf:
        return budget
    return replace(budget.share(_FIRST_SHARE), last_step=budget.last_step)


def completed(
    result: Result,
    upper: Witness | str | float,
    uppers: UpperBounds,
    budget: Budget,
    callback: Callable[[Progress], None] | None,
    resume: Callable[[Budget], Result] | None,
) -> tuple[Bracket, Result]:
    """Add the upper bound to a first solve, and give that the time that is then left."""
    pacing, spent = Pacing(budget=budget, lower=result.e_sos, callback=callback), budget.seconds
    if result.status != "max_time" or not isinstance(upper, str):
        resume = None
    if resume is not None:
        pacing = Pacing.against(result, pacing)
    found = searched(upper, replace(uppers, pacing=pacing, relaxed=result))
    if resume is not None and pacing.seconds_left > _LEAST_RETURN * spent:
        later = current_stop().attempt(partial(resume, budget))
        result = later if later is not None and later.e_sos >= result.e_sos else result
    return ordered(uppers, result.certificate, found), result


def searched(upper: Witness | str | float, uppers: UpperBounds) -> Witness | float:
    """Infinite if Ctrl-C comes before there is a state."""
    if not isinstance(upper, str):
        return upper
    if (found := current_stop().attempt(partial(uppers.find, upper))) is not None:
        return found
    warnings.warn("interrupted, so there is no upper bound", RuntimeWarning, stacklevel=5)
    return math.inf


def ordered(about: UpperBounds, lower: Certificate, upper: Witness | float) -> Bracket:
    check_order(about.ham, about.sector, lower.lower_bound, energy_of(upper), about.target)
    proven = isinstance(upper, Witness)
    return enclosing(
        lower, upper if proven else max(energy_of(upper), lower.lower_bound), about.ham
    )


def check_order(
    ham: Hamiltonian, sector: str, lower: float, upper: float, target: Target | None = None
) -> None:
    if upper < lower - ROUNDING * (abs(ham.ecore) + abs(lower - ham.ecore)):
        target, states = target or Target(), f"sector {sector!r}"
        if target.irrep is not None:
            states = f"{target.describe_irrep()} in {states}"
        other = "to the lowest state and not the second (root 1), " * bool(target.root)
        raise ContradictionError(
            f"contradiction: the upper bound {upper:.13g} lies {lower - upper:.2e} below the "
            f"certified lower bound {lower:.13g}. It is not variational, or belongs {other}to "
            f"another Hamiltonian or to a state outside {states}"
        )
