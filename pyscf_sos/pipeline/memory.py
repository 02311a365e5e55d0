"""Estimates the memory of a job before any of it is spent."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.relaxation.algebras import (
    ALGEBRAS,
    BlockSpec,
    block_specs,
    cubic_specs,
    is_cubic,
    spin_symmetry,
)
from pyscf_sos.relaxation.frame import Frame
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.solvers.hartree import iteration as hartree
from pyscf_sos.solvers.interior_point import settings as interior_point
from pyscf_sos.solvers.lowrank import settings as lowrank
from pyscf_sos.solvers.splitting import settings as splitting
from pyscf_sos.verifier.effort import memory_limit

#: Products are expanded in batches of about so many megabytes, which small programs do not fill.
_BASE_MB, _BATCH_MB = 10.0, 35.0
_SPARSE_BYTES = 150.0
#: The interior-point method takes about this many seconds for each element and variable.
_FULL_SECONDS = 2.5e-7
#: As shares of ``n⁴``.
_VARIABLES = {
    SpinSymmetry.NONE: 0.75,
    SpinSymmetry.FLIP: 0.375,
    SpinSymmetry.ROTATION: 0.25,
    SpinSymmetry.SPINLESS: 0.125,
}


def physical_megabytes() -> float:
    return memory_limit(None)


@dataclass(frozen=True, kw_only=True)
class Job:
    """What the memory of a solve depends on.

    Attributes:
        irreps: the factor by which spatial symmetry shrinks the blocks' total size.
        sparse: two-body arrays hold only the elements that conserve the charges.
        orbits: the part of that factor that is the point group's, where it permutes the blocks.
        naux: the number of three-index factors, if the integrals come as those.
        patience: the seconds that the full program of a three-index algebra may take.
        for_interval: the job bounds an expectation value, and so keeps three solutions.
    """

    norb: int
    nelec: tuple[int, int] | None
    algebra: str
    sector: str
    solver: str
    threads: int
    spin_dependent: bool = False
    spinors: bool = False
    is_complex: bool = False
    irreps: float = 1.0
    sparse: bool = False
    orbits: float = 1.0
    naux: int | None = None
    rank: int | None = None
    patience: float = math.inf
    for_interval: bool = False
    has_inequalities: bool = False

    def in_frame(self, frame: Frame) -> Job:
        orbits, sparse = frame.orbits, frame.symmetry is not None
        job = replace(self, irreps=frame.irreps * orbits, orbits=orbits, sparse=sparse)
        return replace(job, is_complex=frame.ham.is_complex)

    @property
    def _parts(self) -> int:
        return 1 + self.is_complex

    @property
    def _array_elements(self) -> float:
        """Those of one two-body array."""
        return self._parts * self.norb**4 / (self.irreps / self.orbits if self.sparse else 1)

    def megabytes(self) -> float:
        """The peak memory of the solve and its verification, beyond that of the Hamiltonian."""
        total = self._solve_megabytes()
        if self.has_inequalities:  # they couple all products of two number operators
            total += 1e-6 * self.norb**4 * (120 if self._rotation_invariant else 360)
        return total + (self._interval_megabytes() if self.for_interval else 0.0)

    def _interval_megabytes(self) -> float:
        arrays = 8e-6 * self._array_elements * (10 if self._rotation_invariant else 25)
        if self.algebra == "spin-free":
            return arrays
        elements = self._elements("dqg" if self.solver == "lowrank" else None)
        return arrays + 72e-6 * elements

    @property
    def _rotation_invariant(self) -> bool:
        return self.algebra != "spin-free" and self._symmetry is SpinSymmetry.ROTATION

    def _solve_megabytes(self) -> float:
        if self.algebra == "spin-free":
            return _BASE_MB + self._hartree_megabytes()
        if self.solver == "lowrank":
            return self._low_rank_megabytes()
        cubic, elements, variables = is_cubic(self.algebra), self._elements(), self.variables()
        total = splitting.megabytes(elements, self.norb**2 * self.orbits / (2 * self.irreps))
        if self._dense_solver:
            total += interior_point.megabytes(variables, self.threads, elements)
        elif cubic and self.solver == "auto" and variables < 10_000:
            total += interior_point.megabytes(0, self.threads, elements)
        batch = min(_BATCH_MB, (2e-3 if cubic else 3e-4) * elements)
        return _BASE_MB + total + batch + self._array_megabytes(40)

    def settled(self, max_memory: float) -> Job:
        """With the low-rank method in place of ``auto``, if the full program is slow or large."""
        if self.solver != "auto" or not is_cubic(self.algebra) or self.patience == math.inf:
            return self
        seconds = _FULL_SECONDS * self._elements() * self.variables() * (1 + self.for_interval)
        fits = replace(self, solver="ipm").megabytes() <= max_memory
        return self if fits and seconds <= self.patience else replace(self, solver="lowrank")

    def _hartree_megabytes(self) -> float:
        own, rank = hartree.megabytes(self.norb, self.naux)
        if not self._dense_solver:
            return own
        pairs = self.norb * (self.norb + 1) / 2
        return own + 160e-6 * rank * pairs + interior_point.megabytes(pairs + rank, self.threads)

    def _low_rank_megabytes(self) -> float:
        """That of the first rank. Ranks grow only into what is to spare."""
        specs = cubic_specs(self.algebra, self._symmetry)
        sides = [self._side(spec) / self.orbits for spec in specs]
        rank = self.rank or lowrank.SETTINGS.first_rank / 2
        variables = sum(side * min(rank, side * self.orbits**2 / self.irreps) for side in sides)
        own = lowrank.megabytes(self._parts * variables, sum(sides), self._elements("dqg"))
        return _BASE_MB + own + min(_BATCH_MB, 3e-3 * self.norb**4) + self._array_megabytes(60)

    def _array_megabytes(self, usual_bytes: float) -> float:
        """With sparse ones, the verifier's words weigh more than the blocks."""
        return 1e-6 * self._array_elements * (_SPARSE_BYTES if self.sparse else usual_bytes)

    @property
    def _symmetry(self) -> SpinSymmetry:
        return spin_symmetry(
            self.algebra, self.sector, self.nelec, self.spin_dependent, self.spinors
        )

    def _side(self, spec: BlockSpec) -> int:
        return sum(_tuple_count(self.norb, rule) for rule, _ in spec.pieces)

    def _elements(self, algebra: str | None = None) -> float:
        specs = block_specs(algebra or self.algebra, self._symmetry)
        return self._parts * sum(self._side(spec) ** 2 for spec in specs) / (2 * self.irreps)

    def variables(self) -> float:
        return self._parts * _VARIABLES[self._symmetry] * self.norb**4 / self.irreps

    @property
    def _dense_solver(self) -> bool:
        return self.solver not in ("auto", "admm", "lowrank")

    def _needs(self, max_memory: float) -> float:
        return self.settled(max_memory).megabytes()

    def check_integrals(self, max_memory: float, most_irreps: float = math.inf) -> None:
        """Refuse a job that no spatial symmetry could make fit, before the integrals are made."""
        if replace(self, irreps=most_irreps)._needs(max_memory) > max_memory:
            self.check(max_memory)

    def check(self, max_memory: float) -> float:
        """Return the megabytes to spare, or raise and say what would fit."""
        needed = self._needs(max_memory)
        if needed <= max_memory:
            return max_memory - needed
        remedies = [f"max_memory={math.ceil(needed)}"]
        fitting = [
            n for n in range(1, self.norb) if replace(self, norb=n)._needs(max_memory) <= max_memory
        ]
        if fitting:
            remedies.append(f"an active space of up to {fitting[-1]} orbitals")
        lighter = replace(self, solver="auto", rank=None)
        if lighter._needs(max_memory) <= max_memory:
            remedies.append("solver='auto'" if self.rank is None else "a lower rank")
        elif names := [
            repr(name)
            for name in ("spin-free", *ALGEBRAS)
            if replace(lighter, algebra=name)._needs(max_memory) <= max_memory
        ]:
            remedies.append("algebra " + ", ".join(names))
        raise MemoryLimitError(
            f"{self.algebra}/{self.sector} on {self.norb} orbitals needs about {needed:.0f} MB of "
            f"memory, but max_memory is {max_memory:g} MB. What would fit: "
            + "; or ".join(remedies)
        )


def _tuple_count(norb: int, rule: str) -> int:
    """The length of ``index_tuples(norb, rule)`` for a rule of generators."""
    return math.prod(
        math.comb(norb, len(chain[::2])) * (2 if "≠" in chain else 1) for chain in rule.split()
    )
