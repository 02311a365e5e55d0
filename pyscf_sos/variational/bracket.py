"""Pairs a certified lower bound with a variational upper bound."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from pyscf_sos.certificate import Certificate, Target
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.errors import ContradictionError, MemoryLimitError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Bracket
from pyscf_sos.pipeline.defaults import BOND_DIM, UPPER_METHODS
from pyscf_sos.pipeline.named_algebras import WarmSolver, job_for
from pyscf_sos.pipeline.options import user_options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.variational import dmrg, fci, truncated
from pyscf_sos.variational.attempts import attempt, finite
from pyscf_sos.variational.hartree_fock import MeanField
from pyscf_sos.variational.integrals import ScaledIntegrals, determinant_count
from pyscf_sos.variational.levels import Blocks, Level
from pyscf_sos.variational.signs import IRREP_COUNT, found_orbsym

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
    """The interval that holds the lowest energy of ``ham`` in a sector, or that of a named state.

    After Ctrl-C it has the lower bound so far, and an upper end that may be infinite.

    Args:
        upper: ``"fci"``; ``"dmrg"``, with ``bond_dim``; ``"ci"``, a truncated CI; ``"auto"``, the
            first of these that fits and works; or an energy that you know to be variational.
        certificate: is verified and gives the lower end, the sector and the state, in place of a
            solve.
        options: those of :func:`solve`, with ``wfnsym`` and ``root`` to name a state.

    Raises:
        ContradictionError: if the upper bound lies below the certified one.
    """
    if certificate is not None:
        if unused := options.keys() - {"max_memory"}:
            raise TypeError(f"{min(unused)} is for a solve, and the certificate replaces that")
        options["sector"] = certificate.sector
    settings = user_options(**options)
    job_for(ham, settings)
    target = target_for(ham, settings) if certificate is None else certificate.target
    settled_method(ham, settings.sector, upper, bond_dim, settings.memory_limit, target)
    if certificate is None:
        lower = WarmSolver().solve(ham, settings).e_sos
    else:
        lower = certificate.verify(ham, max_memory=settings.max_memory)
    return paired(ham, settings.sector, lower, upper, bond_dim, settings.memory_limit, target)


def paired(
    ham: Hamiltonian,
    sector: str,
    lower: float,
    upper: str | float,
    bond_dim: int,
    max_memory: float,
    target: Target | None = None,
) -> Bracket:
    """Pair ``lower`` with an energy, or with that of a state from a named method."""
    find = partial(upper_bound, ham, sector, upper, bond_dim, max_memory, target)
    energy = current_stop().attempt(find) if isinstance(upper, str) else find()
    if energy is None:
        warnings.warn("interrupted, so there is no upper bound", RuntimeWarning, stacklevel=4)
        return Bracket(lower, math.inf)
    return ordered(ham, sector, lower, energy, target)


def ordered(
    ham: Hamiltonian, sector: str, lower: float, upper: float, target: Target | None = None
) -> Bracket:
    check_order(ham, sector, lower, upper, target)
    return Bracket(lower, max(upper, lower))


def check_order(
    ham: Hamiltonian, sector: str, lower: float, upper: float, target: Target | None = None
) -> None:
    if upper < lower - _ROUNDING * (abs(ham.ecore) + abs(lower - ham.ecore)):
        target, states = target or Target(), f"sector {sector!r}"
        if target.irrep is not None:
            states = f"{target.describe_irrep()} in {states}"
        other = "to the lowest state and not the second (root 1), " * bool(target.root)
        raise ContradictionError(
            f"contradiction: the upper bound {upper:.13g} lies {lower - upper:.2e} below the "
            f"certified lower bound {lower:.13g}. It is not variational, or belongs {other}to "
            f"another Hamiltonian or to a state outside {states}"
        )


def check_upper(upper: Any) -> None:
    named = isinstance(upper, str) and upper in UPPER_METHODS
    if not (named or (isinstance(upper, numbers.Real) and math.isfinite(upper))):
        choices = ", ".join(map(repr, UPPER_METHODS))
        raise ValueError(f"the upper bound must be {choices} or an energy, not {upper!r}")


def settled_method(
    ham: Hamiltonian,
    sector: str,
    upper: str | float,
    bond_dim: int,
    max_memory: float,
    target: Target | None = None,
) -> str | float:
    """The energy or method in ``upper``; for ``"auto"``, its first. Raises if that cannot run."""
    check_upper(upper)
    if not isinstance(upper, str):
        return float(upper)
    if sector == "spin" and ham.spin_dependent:
        raise ValueError("sector 'spin' needs integrals that are the same for both spins")
    methods = _Methods(ham, sector, bond_dim, max_memory, target)
    if upper == "auto":
        return next(methods.affordable(), "ci")
    methods.check(upper)
    return upper


def upper_bound(
    ham: Hamiltonian,
    sector: str,
    upper: str | float,
    bond_dim: int,
    max_memory: float,
    target: Target | None = None,
) -> float:
    """The given energy, or a method's bound on the sector's lowest or ``target``, rounded up."""
    return bound_and_method(ham, sector, upper, bond_dim, max_memory, target)[0]


def bound_and_method(
    ham: Hamiltonian,
    sector: str,
    upper: str | float,
    bond_dim: int,
    max_memory: float,
    target: Target | None = None,
) -> tuple[float, str]:
    """That bound, and the method that it came from in the end, or ``"given"``."""
    method = settled_method(ham, sector, upper, bond_dim, max_memory, target)
    if not isinstance(method, str):
        return method, "given"
    methods = _Methods(ham, sector, bond_dim, max_memory, target)
    if upper != "auto":
        return methods.energy(method), method
    for method in methods.affordable():
        if (found := attempt(repr(method), partial(methods.energy, method))) < math.inf:
            return found, method
    return methods.energy("ci"), "ci"


class _Methods:
    """FCI, DMRG and truncated CI for one eigenvalue of a Hamiltonian."""

    def __init__(
        self, ham: Hamiltonian, sector: str, bond_dim: int, max_memory: float, target: Target | None
    ) -> None:
        self._ham, self._sector = ham, sector
        self._bond_dim, self._max_memory = bond_dim, max_memory
        self._target = target = target or Target()
        self._orbsym = (0,) * ham.norb if target.irrep is None else target.orbsym
        if len(self._orbsym) != ham.norb:
            raise ValueError(f"the irrep is one of {len(self._orbsym)} orbitals, not {ham.norb}")
        self._blocks = Blocks(ham, sector, target.root, self._orbsym, [target.irrep or 0])

    def check(self, method: str) -> None:
        ham, memory, first = self._ham, self._max_memory, self._blocks.lowest[0]
        if method == "fci":
            for level in self._blocks.lowest:
                fci.check(ham, level.nelec, self._target.root, memory)
        elif method == "dmrg":
            dmrg.check(ham, first.nelec, first.pure, self._bond_dim, memory)
        elif self._target.root or any(self._orbsym):
            truncated.check(ham, memory)

    def affordable(self) -> Iterator[str]:
        """The methods that ``"auto"`` tries before ``"ci"``, which always runs."""
        sizes = (determinant_count(self._ham.norb, level.nelec) for level in self._blocks.lowest)
        if sum(sizes) <= _MOST_FOR_AUTO:
            with suppress(MemoryLimitError):
                self.check("fci")
                yield "fci"
        if dmrg.installed():
            with suppress(MemoryLimitError):
                self.check("dmrg")
                if dmrg.term_count(self._ham) <= _MOST_INTEGRALS_FOR_AUTO:
                    yield "dmrg"

    def energy(self, method: str) -> float:
        ham, memory = self._ham, self._max_memory
        orbsym, blocks, broken = self._orbsym, self._blocks, 0.0
        if self._target.root and self._target.irrep is None and method != "fci":
            # These methods stay in the irrep that they start in, so they try each. The terms
            # between irreps move no eigenvalue by more than their norm.
            orbsym, broken = found_orbsym(ham)
            blocks = Blocks(ham, self._sector, 1, orbsym, range(IRREP_COUNT))
        if method == "ci":
            ci = partial(truncated.truncated_energy, ham, orbsym, max_memory=memory)
            energy = blocks.bound(ci, everywhere=False)
        else:
            integrals = ScaledIntegrals.of(ham, orbsym)

            def scaled(level: Level, rough: bool = False) -> float:
                if method == "fci":
                    return finite(fci.fci_energy(integrals, level, memory))
                return dmrg.dmrg_energy(integrals, level, self._bond_dim, memory, rough)

            rough = partial(scaled, rough=True) if method == "dmrg" else None
            energy = ham.ecore + integrals.unit * blocks.bound(scaled, method == "fci", rough)
        rounding = _ROUNDING * (abs(energy - ham.ecore) + abs(ham.ecore))
        # A large integral leaves its rounding in the energy even of a state that avoids it.
        cancellation = 4 * ham.norb * sys.float_info.epsilon * MeanField(ham).largest
        return finite(energy + broken + rounding + cancellation)
