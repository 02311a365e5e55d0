"""Sets an upper bound beside a certified lower bound."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

from pyscf_sos.certificate import Certificate
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.errors import ContradictionError, MemoryLimitError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.interval import Bracket
from pyscf_sos.pipeline.defaults import BOND_DIM, UPPER_METHODS
from pyscf_sos.pipeline.named_algebras import WarmSolver, job_for
from pyscf_sos.pipeline.options import user_options
from pyscf_sos.variational import dmrg, fci
from pyscf_sos.variational.attempts import attempt, finite
from pyscf_sos.variational.hartree_fock import MeanField
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals, determinant_count
from pyscf_sos.variational.truncated import truncated_energy

#: The rounding of a computed energy, relative to the parts that it is the sum of.
_ROUNDING = 1e-13
#: With more determinants FCI takes many minutes, and DMRG comes as close in fewer.
_MOST_FOR_AUTO = 3_000_000
#: DMRG takes minutes for 1e5 nonzero integrals, and so many hours for more than these.
_MOST_INTEGRALS_FOR_AUTO = 10_000_000


@stoppable()
def bracket(
    ham: Hamiltonian,
    upper: str | float = "auto",
    *,
    bond_dim: int = BOND_DIM,
    certificate: Certificate | None = None,
    **options: Any,
) -> Bracket:
    """The interval that holds the lowest energy of ``ham`` in a sector.

    After Ctrl-C it has the lower bound so far, and an upper end that may be infinite.

    Args:
        upper: ``"fci"``; ``"dmrg"``, with ``bond_dim``; ``"ci"``, a truncated CI; ``"auto"``, the
            first of these that fits and works; or an energy that you know to be variational.
        certificate: is verified and gives the lower end and the sector, in place of a solve.
        options: those of :func:`solve`.

    Raises:
        ContradictionError: if the upper bound lies below the certified one.
    """
    if certificate is not None:
        if unused := options.keys() - {"max_memory"}:
            raise TypeError(f"{min(unused)} is for a solve, and the certificate replaces that")
        options["sector"] = certificate.sector
    settings = user_options(**options)
    job_for(ham, settings)
    settled_method(ham, settings.sector, upper, bond_dim, settings.memory_limit)
    if certificate is None:
        lower = WarmSolver().solve(ham, settings).e_sos
    else:
        lower = certificate.verify(ham, max_memory=settings.max_memory)
    return paired(ham, settings.sector, lower, upper, bond_dim, settings.memory_limit)


@stoppable()
def paired(
    ham: Hamiltonian,
    sector: str,
    lower: float,
    upper: str | float,
    bond_dim: int,
    max_memory: float,
) -> Bracket:
    """Pair ``lower`` with an energy, or with that of a state from a named method."""
    find = partial(upper_bound, ham, sector, upper, bond_dim, max_memory)
    energy = current_stop().attempt(find) if isinstance(upper, str) else find()
    if energy is None:
        warnings.warn("interrupted, so there is no upper bound", RuntimeWarning, stacklevel=5)
        return Bracket(lower, math.inf)
    return ordered(ham, sector, lower, energy)


def ordered(ham: Hamiltonian, sector: str, lower: float, upper: float) -> Bracket:
    check_order(ham, sector, lower, upper)
    return Bracket(lower, max(upper, lower))


def check_order(ham: Hamiltonian, sector: str, lower: float, upper: float) -> None:
    if upper < lower - _ROUNDING * (abs(ham.ecore) + abs(lower - ham.ecore)):
        raise ContradictionError(
            f"contradiction: the upper bound {upper:.13g} lies {lower - upper:.2e} below the "
            f"certified lower bound {lower:.13g}. It is not variational, or belongs to another "
            f"Hamiltonian or to a state outside sector {sector!r}"
        )


def check_upper(upper: Any) -> None:
    named = isinstance(upper, str) and upper in UPPER_METHODS
    if not (named or (isinstance(upper, numbers.Real) and math.isfinite(upper))):
        choices = ", ".join(map(repr, UPPER_METHODS))
        raise ValueError(f"the upper bound must be {choices} or an energy, not {upper!r}")


def settled_method(
    ham: Hamiltonian, sector: str, upper: str | float, bond_dim: int, max_memory: float
) -> str | float:
    """What ``upper`` stands for, or ``"auto"`` tries first. Raises at once if that cannot run."""
    check_upper(upper)
    if not isinstance(upper, str):
        return float(upper)
    if sector == "spin" and ham.spin_dependent:
        raise ValueError("sector 'spin' needs integrals that are the same for both spins")
    if upper == "auto":
        upper = next(_affordable(ham, sector, bond_dim, max_memory), "ci")
    _check(ham, sector, upper, bond_dim, max_memory)
    return upper


def upper_bound(
    ham: Hamiltonian, sector: str, upper: str | float, bond_dim: int, max_memory: float
) -> float:
    """The given energy, or that of a state of the sector from a method, rounded upwards."""
    return bound_and_method(ham, sector, upper, bond_dim, max_memory)[0]


def bound_and_method(
    ham: Hamiltonian, sector: str, upper: str | float, bond_dim: int, max_memory: float
) -> tuple[float, str]:
    """That bound, and the method that it came from in the end, or ``"given"``."""
    method = settled_method(ham, sector, upper, bond_dim, max_memory)
    if not isinstance(method, str):
        return method, "given"
    energy = partial(_energy, ham, sector, bond_dim, max_memory)
    if upper != "auto":
        return energy(method), method
    for method in _affordable(ham, sector, bond_dim, max_memory):
        if (found := attempt(repr(method), partial(energy, method))) < math.inf:
            return found, method
    return energy("ci"), "ci"


def _affordable(ham: Hamiltonian, sector: str, bond_dim: int, max_memory: float) -> Iterator[str]:
    """The methods that ``"auto"`` tries before ``"ci"``, which always runs."""
    counts = _electron_counts(ham, sector)

    def fits(method: str) -> bool:
        try:
            _check(ham, sector, method, bond_dim, max_memory)
        except MemoryLimitError:
            return False
        return True

    few = sum(determinant_count(ham.norb, nelec) for nelec in counts) <= _MOST_FOR_AUTO
    if few and fits("fci"):
        yield "fci"
    if dmrg.installed() and fits("dmrg") and dmrg.term_count(ham) <= _MOST_INTEGRALS_FOR_AUTO:
        yield "dmrg"


def _check(ham: Hamiltonian, sector: str, method: str, bond_dim: int, max_memory: float) -> None:
    counts = _electron_counts(ham, sector)
    if method == "fci":
        for nelec in counts:
            fci.check(ham, nelec, max_memory)
    elif method == "dmrg":
        dmrg.check(ham, _nearest(counts, ham), sector == "spin", bond_dim, max_memory)


def _energy(ham: Hamiltonian, sector: str, bond_dim: int, max_memory: float, method: str) -> float:
    # A large integral leaves its rounding in the energy even of a state that avoids it.
    cancellation = 4 * ham.norb * sys.float_info.epsilon * MeanField(ham).largest
    counts, pure = _electron_counts(ham, sector), sector == "spin"
    if method == "ci":
        truncate = partial(truncated_energy, ham, pure=pure, max_memory=max_memory)
        energy = _descend(truncate, counts, _nearest(counts, ham))
    else:
        integrals = ScaledIntegrals.of(ham)
        if method == "fci":
            scaled = min(finite(fci.fci_energy(integrals, n, pure, max_memory)) for n in counts)
        else:
            sweep = partial(
                dmrg.dmrg_energy, integrals, pure=pure, bond_dim=bond_dim, max_memory=max_memory
            )
            scaled = _descend(sweep, counts, _nearest(counts, ham))
        energy = ham.ecore + integrals.unit * scaled
    return finite(energy + _ROUNDING * (abs(energy - ham.ecore) + abs(ham.ecore)) + cancellation)


def _electron_counts(ham: Hamiltonian, sector: str) -> list[Electrons]:
    """The ``(nα, nβ)`` among which the lowest state of the sector is found."""
    counts = [(alpha, beta) for alpha, beta in product(range(ham.norb + 1), repeat=2)]
    if sector != "fock":
        if ham.nelec is None:
            raise ValueError(f"sector {sector!r} needs nelec; without it, use sector 'fock'")
        if sector != "n":
            return [ham.nelec if ham.spin_dependent else (max(ham.nelec), min(ham.nelec))]
        counts = [nelec for nelec in counts if sum(nelec) == sum(ham.nelec)]
    # Without spin in the integrals, the lowest S_z of an electron count has every spin.
    return [(alpha, beta) for alpha, beta in counts if ham.spin_dependent or 0 <= alpha - beta <= 1]


def _nearest(counts: list[Electrons], ham: Hamiltonian) -> Electrons:
    return min(counts, key=partial(math.dist, ham.nelec or electron_pair(ham.norb, ham.norb)))


def _descend(
    energy: Callable[[Electrons], float], counts: list[Electrons], here: Electrons
) -> float:
    """Add, remove or flip one electron at a time, for as long as the energy falls."""
    energy = cache(energy)
    while True:
        near = [n for n in counts if math.dist(n, here) < 2 and abs(sum(n) - sum(here)) < 2]
        best = min(near, key=energy)
        if not energy(best) < energy(here):
            return energy(here)
        here = best
