"""Approximations to the lowest state of the Hamiltonian's spin, as many as the time allows."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from openfermion_sos.costs.fitting import energy_error
from openfermion_sos.costs.fitting.coupled_cluster import correlation_energy, is_only_determinant
from openfermion_sos.costs.fitting.reference import Reference, rdm_tolerance
from openfermion_sos.costs.fitting.settings import SETTINGS as FIT
from openfermion_sos.costs.resources.determinants import degenerate_partners, nearby_determinants
from openfermion_sos.costs.resources.settings import SETTINGS
from openfermion_sos.costs.resources.single_reference import SingleReference
from pyscf_sos import Hamiltonian, MemoryLimitError
from pyscf_sos.backend import (
    Budget,
    Determinant,
    MeanField,
    Options,
    WarmSolver,
    hartree_fock,
    physical_megabytes,
    upper_bound,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyTest:
    """A method that solves the fitted Hamiltonian anew, and so sees all orders of the misfit."""

    name: str
    energy_of: Callable[[Hamiltonian], float]
    exact: float
    seconds: float


@dataclass(frozen=True, eq=False, kw_only=True)
class References:
    """The fit is matched to the determinants and the ``correlated`` ones, and never to the others.

    Attributes:
        determinants: Hartree-Fock's comes first.
        correlated: the best comes last.
        single_reference: that is a reliable CCSD.
        trusted: it is that, or ``dqg``. The others may all be far from the true state.
        confirmed: the held-out ones include the RDMs of ``dqg+t2``.
    """

    determinants: list[Reference]
    correlated: list[Reference]
    held_out: list[Reference]
    test: EnergyTest | None
    single_reference: bool
    trusted: bool
    confirmed: bool

    @property
    def seen(self) -> tuple[str, ...]:
        return ("hartree-fock", *dict.fromkeys(one.name for one in self.correlated))


def references_for(ham: Hamiltonian, budget: Budget, announce: Callable[[str], None]) -> References:
    """Ctrl-C raises, since no error could be estimated without them."""
    assert ham.nelec is not None
    determinant = hartree_fock(ham, (max(ham.nelec), min(ham.nelec)))
    nearby = nearby_determinants(ham, determinant)
    mp2 = cisd = ccsd = symmetric = None
    if not is_only_determinant(ham, determinant):
        announce("mp2, cisd and ccsd")
        methods = SingleReference(ham, determinant, budget.share(SETTINGS.coupled_cluster_share))
        mp2, cisd, ccsd = methods.mp2(), methods.cisd(), methods.ccsd()
        symmetric = methods.symmetric_ccsd() if methods.reliable else None
    partners = [] if symmetric is None else degenerate_partners(ham, determinant, nearby)
    other_members = []
    for partner in partners:
        share = budget.share(SETTINGS.coupled_cluster_share / len(partners))
        other_members.append(SingleReference(ham, partner, share).ccsd())
    test = _fci_test(ham, budget)
    # In a degenerate level, the amplitudes of CCSD drift from one member towards another.
    if test is None and symmetric is not None and not partners:
        announce("ccsd(t)")
        test = _energy_test("ccsd(t)", partial(_coupled_cluster_energy, determinant), ham, budget)
    if symmetric is None and test is None:
        budget = replace(budget, deadline=SETTINGS.more_for_relaxations * budget.deadline)
    dqg, three_index = _relaxations(ham, budget, announce)

    held_out = [one for one in (*three_index, symmetric) if one is not None]
    correlated = [mp2, cisd, dqg, ccsd] if symmetric is not None else [mp2, cisd, ccsd, dqg]
    if not held_out and cisd is not None:
        held_out.append(cisd)
        correlated.remove(cisd)
    return References(
        determinants=[Reference.of_determinant(one) for one in (determinant, *nearby)],
        correlated=[one for one in (*other_members, *correlated) if one is not None],
        held_out=held_out,
        test=test,
        single_reference=symmetric is not None,
        trusted=symmetric is not None or dqg is not None,
        confirmed=bool(three_index),
    )


def _relaxations(
    ham: Hamiltonian, budget: Budget, announce: Callable[[str], None]
) -> tuple[Reference | None, list[Reference]]:
    """The RDMs of ``dqg``, and those of the three-index algebras."""
    seconds = SETTINGS.dqg_seconds_factor * ham.norb**SETTINGS.dqg_seconds_power
    if seconds > _seconds_left(budget):
        return None, []
    announce("dqg")
    options, found = Options(conv_tol=rdm_tolerance(ham)), []
    share = budget.share(steps=SETTINGS.dqg_steps)
    dqg = _relaxed(ham, options, share, SETTINGS.rough_violation)
    for algebra, steps, fraction in SETTINGS.three_index:
        if SETTINGS.three_index_slowness * seconds > _seconds_left(budget):
            break
        announce(algebra)
        own = replace(options, algebra=algebra, solver="lowrank")
        share = budget.share(fraction, steps)
        if (one := _relaxed(ham, own, share, SETTINGS.three_index_violation)) is None:
            break
        found.append(one)
    return dqg, found


def _seconds_left(budget: Budget) -> float:
    """Without a limit, no choice depends on the clock."""
    unlimited = SETTINGS.reference_share * SETTINGS.unlimited_seconds
    return unlimited if budget.deadline == math.inf else budget.seconds_left


def _relaxed(
    ham: Hamiltonian, options: Options, budget: Budget, most_violation: float
) -> Reference | None:
    with suppress(MemoryLimitError):
        result = WarmSolver().solve(ham, options, budget)
        budget.stop.propagate()
        if result.violation <= most_violation:
            return Reference.of(result)
    return None


def _fci_test(ham: Hamiltonian, budget: Budget) -> EnergyTest | None:
    count = energy_error.determinant_count(ham)
    quick = count * SETTINGS.fci_seconds <= max(_seconds_left(budget), 1.0)
    if count > FIT.most_determinants or not quick:
        return None

    def energy_of(own: Hamiltonian) -> float:
        return upper_bound(own, "spin", "fci", 0, physical_megabytes())

    return _energy_test("fci", energy_of, ham, budget)


def _energy_test(
    name: str, energy_of: Callable[[Hamiltonian], float], ham: Hamiltonian, budget: Budget
) -> EnergyTest:
    before, exact = budget.seconds, energy_of(ham)
    return EnergyTest(name=name, energy_of=energy_of, exact=exact, seconds=budget.seconds - before)


def _coupled_cluster_energy(determinant: Determinant, ham: Hamiltonian) -> float:
    """Not a number, unless it converges."""
    correlation, converged = correlation_energy(ham, determinant, SETTINGS.test_steps)
    return MeanField(ham).energy(determinant.rdm1s) + correlation if converged else math.nan
