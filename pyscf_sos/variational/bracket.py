"""Pairs a certified lower bound with a variational upper bound."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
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

#: The rounding error of a computed energy ``E``, relative to ``|ecore| + |E − ecore|``.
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
        warnings.warn("interrupted, so there is no upper bound", RuntimeWarning, stacklevel=4)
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
    """The energy or method in ``upper``; for ``"auto"``, its first. Raises if that cannot run."""
    check_upper(upper)
    if not isinstance(upper, str):
        return float(upper)
    if sector == "spin" and ham.spin_dependent:
        raise ValueError("sector 'spin' needs integrals that are the same for both spins")
    methods = _Methods(ham, sector, bond_dim, max_memory)
    if upper == "auto":
        return next(methods.affordable(), "ci")
    methods.check(upper)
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
    methods = _Methods(ham, sector, bond_dim, max_memory)
    if upper != "auto":
        return methods.energy(method), method
    for method in methods.affordable():
        if (found := attempt(repr(method), partial(methods.energy, method))) < math.inf:
            return found, method
    return methods.energy("ci"), "ci"


class _Methods:
    """FCI, DMRG and truncated CI for one sector of a Hamiltonian."""

    def __init__(self, ham: Hamiltonian, sector: str, bond_dim: int, max_memory: float) -> None:
        self._ham, self._bond_dim, self._max_memory = ham, bond_dim, max_memory
        self._counts, self._pure = _electron_counts(ham, sector), sector == "spin"
        preferred = ham.nelec or electron_pair(ham.norb, ham.norb)
        self._start = min(self._counts, key=partial(math.dist, preferred))

    def check(self, method: str) -> None:
        if method == "fci":
            for nelec in self._counts:
                fci.check(self._ham, nelec, self._max_memory)
        elif method == "dmrg":
            dmrg.check(self._ham, self._start, self._pure, self._bond_dim, self._max_memory)

    def affordable(self) -> Iterator[str]:
        """The methods that ``"auto"`` tries before ``"ci"``, which always runs."""
        if sum(determinant_count(self._ham.norb, n) for n in self._counts) <= _MOST_FOR_AUTO:
            with suppress(MemoryLimitError):
                self.check("fci")
                yield "fci"
        if dmrg.installed():
            with suppress(MemoryLimitError):
                self.check("dmrg")
                if dmrg.term_count(self._ham) <= _MOST_INTEGRALS_FOR_AUTO:
                    yield "dmrg"

    def energy(self, method: str) -> float:
        ham, pure, memory = self._ham, self._pure, self._max_memory
        # A large integral leaves its rounding in the energy even of a state that avoids it.
        cancellation = 4 * ham.norb * sys.float_info.epsilon * MeanField(ham).largest
        if method == "ci":
            energy = self._descend(lambda n: truncated_energy(ham, n, pure, memory))
        else:
            ints, bond_dim = ScaledIntegrals.of(ham), self._bond_dim
            if method == "fci":
                scaled = min(finite(fci.fci_energy(ints, n, pure, memory)) for n in self._counts)
            else:
                scaled = self._descend(lambda n: dmrg.dmrg_energy(ints, n, pure, bond_dim, memory))
            energy = ham.ecore + ints.unit * scaled
        rounding = _ROUNDING * (abs(energy - ham.ecore) + abs(ham.ecore))
        return finite(energy + rounding + cancellation)

    def _descend(self, energy: Callable[[Electrons], float]) -> float:
        """Add, remove or flip one electron at a time, for as long as the energy falls."""
        energy, counts, here = cache(energy), self._counts, self._start
        while True:
            near = [n for n in counts if math.dist(n, here) < 2 and abs(sum(n) - sum(here)) < 2]
            best = min(near, key=energy)
            if not energy(best) < energy(here):
                return energy(here)
            here = best


def _electron_counts(ham: Hamiltonian, sector: str) -> list[Electrons]:
    """The ``(nα, nβ)`` among which the lowest state of the sector is found."""
    counts = [(alpha, beta) for alpha, beta in product(range(ham.norb + 1), repeat=2)]
    if sector != "fock":
        if ham.nelec is None:
            raise ValueError(f"sector {sector!r} needs nelec; without it, use sector 'fock'")
        if sector != "n":
            return [ham.nelec if ham.spin_dependent else (max(ham.nelec), min(ham.nelec))]
        counts = [nelec for nelec in counts if sum(nelec) == sum(ham.nelec)]
    # For spin-free integrals, every multiplet has a member with S_z = 0 or ½.
    return [(alpha, beta) for alpha, beta in counts if ham.spin_dependent or 0 <= alpha - beta <= 1]
