"""Finds an upper bound: a method's state or the user's, with the energy that it proves."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from pyscf_sos.certificate import Target
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair, spatial_count
from pyscf_sos.pipeline.defaults import BOND_DIM, UPPER_METHODS
from pyscf_sos.proofs.witness import State, Witness
from pyscf_sos.result import Result
from pyscf_sos.variational import fci, memory, truncated
from pyscf_sos.variational.attempts import attempt
from pyscf_sos.variational.candidates import Candidate
from pyscf_sos.variational.dmrg import limits as dmrg
from pyscf_sos.variational.dmrg.search import Search
from pyscf_sos.variational.hartree_fock import MeanField
from pyscf_sos.variational.integrals import ScaledIntegrals, determinant_count
from pyscf_sos.variational.levels import Blocks, Unreached
from pyscf_sos.variational.own_states import is_state, own_state
from pyscf_sos.variational.pacing import Pacing
from pyscf_sos.variational.real_form import in_given_orbitals, real_form
from pyscf_sos.variational.signs import IRREP_COUNT, found_orbsym
from pyscf_sos.verifier import certify_witness

#: The rounding error of a computed energy ``E``, relative to ``|ecore| + |E − ecore|``.
ROUNDING = 1e-13
#: With more determinants FCI takes many minutes, and DMRG comes as close in fewer.
_MOST_FOR_AUTO = 3_000_000
#: DMRG takes minutes for 1e5 nonzero integrals, and so many hours for more than these.
_MOST_INTEGRALS_FOR_AUTO = 10_000_000


def check_upper(upper: Any) -> None:
    named = isinstance(upper, str) and upper in UPPER_METHODS
    if not (named or is_state(upper) or (is_number(upper) and math.isfinite(upper))):
        choices = ", ".join(map(repr, UPPER_METHODS))
        raise ValueError(f"the upper bound must be {choices}, a state or an energy, not {upper!r}")


def is_number(upper: Any) -> bool:
    return isinstance(upper, numbers.Real)


def energy_of(upper: Witness | float) -> float:
    return upper.upper_bound if isinstance(upper, Witness) else upper


@stoppable()
def upper_bound(
    ham: Hamiltonian,
    sector: str,
    upper: Any,
    bond_dim: int,
    max_memory: float,
    target: Target | None = None,
) -> float:
    """The given energy, or the bound of a method or state, for callers that keep no proof."""
    found = UpperBounds(ham, sector, bond_dim, max_memory, target).find(upper)
    current_stop().propagate()  # a number does not show that it was cut short
    return energy_of(found)


@dataclass(frozen=True)
class UpperBounds:
    """Those on one eigenvalue of a Hamiltonian.

    Attributes:
        relaxed: a solve for that state, whose density matrices guide DMRG.
    """

    ham: Hamiltonian
    sector: str
    bond_dim: int = BOND_DIM
    max_memory: float = math.inf
    target: Target | None = None
    pacing: Pacing = field(default_factory=Pacing)
    relaxed: Result | None = None

    def settled(self, upper: Any) -> Witness | str | float:
        """Does all that needs no search, and raises for what cannot work.

        A state becomes a witness. A method stays as it is.
        """
        check_upper(upper)
        if is_number(upper):
            return float(upper)
        if self.sector == "spin" and self.ham.spin_dependent:
            raise ValueError("sector 'spin' needs integrals that are the same for both spins")
        if isinstance(upper, Witness):
            return self._certified(upper.states, upper.method, upper.signs)
        if not isinstance(upper, str):
            state = own_state(upper, self.ham, self.sector, self.target or Target())
            return self._certified((state,), "state")
        if upper == "auto":
            self.first_method(upper)
        else:
            self._check(upper)
        return upper

    def first_method(self, upper: str) -> str:
        return next(self._affordable(), "ci") if upper == "auto" else upper

    def find(self, upper: Any) -> Witness | float:
        """A number is returned as it is, and so is an energy whose check exceeds ``max_memory``."""
        if not isinstance(settled := self.settled(upper), str):
            return settled
        if settled != "auto":
            return self._by(settled)
        for method in self._affordable():
            if (found := attempt(repr(method), partial(self._by, method))) is not None:
                return found
        return self._by("ci")

    @property
    def _root(self) -> int:
        return (self.target or Target()).root

    @cached_property
    def _orbsym(self) -> tuple[int, ...]:
        target, norb = self.target or Target(), self.ham.norb
        if target.irrep is not None and len(target.orbsym) != norb:
            raise ValueError(f"the irrep is one of {len(target.orbsym)} orbitals, not {norb}")
        return (0,) * norb if target.irrep is None else target.orbsym

    @cached_property
    def _blocks(self) -> Blocks:
        irreps = [(self.target or Target()).irrep or 0]
        return Blocks(self.ham, self.sector, self._root, self._orbsym, irreps)

    def _check(self, method: str) -> None:
        ham, first = self.ham, self._blocks.lowest[0]
        if method == "fci":
            for level in self._blocks.lowest:
                fci.check(ham, level.nelec, self._root, self.max_memory)
        elif method == "dmrg":
            dmrg.check(ham, first.nelec, first.pure, self.bond_dim, self.max_memory)
        elif self._root or any(self._orbsym):
            truncated.check(ham, self.max_memory)

    def _affordable(self) -> Iterator[str]:
        """The methods that ``"auto"`` tries before ``"ci"``, which always runs."""
        sizes = (determinant_count(self.ham.norb, level.nelec) for level in self._blocks.lowest)
        if sum(sizes) <= _MOST_FOR_AUTO:
            with suppress(MemoryLimitError):
                self._check("fci")
                yield "fci"
        if dmrg.installed():
            with suppress(MemoryLimitError):
                self._check("dmrg")
                if dmrg.term_count(self.ham) <= _MOST_INTEGRALS_FOR_AUTO:
                    yield "dmrg"

    def _by(self, method: str) -> Witness | float:
        signs, blocks = tuple[int, ...](), self._blocks
        if self._root and (self.target or Target()).irrep is None and method != "fci":
            # These methods stay in the irrep that they start in, so they try each.
            signs = found_orbsym(self.ham)
            blocks = Blocks(self.ham, self.sector, 1, signs, range(IRREP_COUNT))
        try:
            found = self._in_real_orbitals(method) or self._candidates(
                method, signs or self._orbsym, blocks
            )
        except Unreached:
            current_stop().propagate()
            message = "max_time left too little for DMRG, so the upper bound is from 'ci'"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return self._by("ci")
        try:
            return self._certified(tuple(one.state for one in found), method, signs)
        except MemoryLimitError:
            if method != "ci" or self._root:
                raise
        message = "max_memory leaves no room to check the state, so its upper bound is assumed"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        energy, constant = found[0].energy, self.ham.ecore
        # A large integral leaves its rounding in the energy even of a state that avoids it.
        cancellation = 4 * self.ham.norb * sys.float_info.epsilon * MeanField(self.ham).largest
        return energy + ROUNDING * (abs(energy - constant) + abs(constant)) + cancellation

    def _in_real_orbitals(self, method: str) -> list[Candidate]:
        """Where complex integrals have such orbitals, the real methods are quicker and stronger."""
        if (found := real_form(self.ham, self.max_memory)) is None:
            return []
        ham, orbitals = found
        real = replace(self, ham=ham, relaxed=None)
        candidates = real._candidates(method, self._orbsym, self._blocks)
        return [in_given_orbitals(candidate, orbitals) for candidate in candidates]

    def _candidates(self, method: str, orbsym: tuple[int, ...], blocks: Blocks) -> list[Candidate]:
        limits = self.max_memory, self.pacing
        if method == "ci":
            ci = partial(truncated.lowest_state, self.ham, orbsym, *limits)
            return blocks.states(ci, everywhere=False)
        integrals = ScaledIntegrals.of(self.ham, orbsym)
        if method == "fci":
            return blocks.states(partial(fci.lowest_state, integrals, *limits), everywhere=True)
        about = self.relaxed, self.target is None
        search = Search(self.ham, integrals, int(self.bond_dim), *limits, *about)
        return blocks.states(search.lowest_state, everywhere=False, rough=search.rough_state)

    def _certified(
        self, states: tuple[State, ...], method: str, signs: tuple[int, ...] = ()
    ) -> Witness:
        nelec, norb = None if self.sector == "fock" else self.ham.nelec, spatial_count(self.ham)
        draft = Witness(
            sector=self.sector,
            nelec=nelec and electron_pair(sum(nelec), norb) if self.ham.spinors else nelec,
            norb=norb,
            spinors=self.ham.spinors,
            upper_bound=math.inf,
            states=states,
            target=self.target,
            signs=signs if len(states) > 1 else (),
            method=method,
        )
        try:
            return certify_witness(draft, self.ham, memory.available(self.max_memory))
        except MemoryLimitError:
            raise MemoryLimitError(
                f"to check {draft} needs more memory than max_memory={self.max_memory:g} MB leaves"
            ) from None
