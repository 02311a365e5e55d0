"""Estimates the memory of a job before any of it is spent."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.relaxation.algebras import ALGEBRAS, block_specs, spin_symmetry
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.solvers.dispatch import ipm_megabytes
from pyscf_sos.verifier.effort import memory_limit

_BASE_MB = 10.0
#: Products are expanded in batches of about this size, which small programs do not fill.
_BATCH_BYTES = 35e6
_BYTES_PER_ELEMENT = 370.0
#: The interior-point method also keeps its path, for warm starts.
_INTERIOR_POINT_BYTES_PER_ELEMENT = 700.0


def physical_megabytes() -> float:
    return memory_limit(None)


@dataclass(frozen=True, kw_only=True)
class Job:
    """What the memory of a solve depends on.

    Attributes:
        irreps: the factor by which spatial symmetry shrinks the blocks' total size.
        naux: the number of three-index factors, if the integrals come as those.
    """

    norb: int
    nelec: tuple[int, int] | None
    algebra: str
    sector: str
    solver: str
    threads: int
    spin_dependent: bool = False
    irreps: float = 1.0
    naux: int | None = None

    def megabytes(self) -> float:
        """The peak memory of the solve and its verification, beyond that of the Hamiltonian."""
        n, pairs = self.norb, self.norb * (self.norb + 1) / 2
        if self.algebra == "spin-free":
            rank = min(pairs, 12 * n) if self.naux is None else self.naux
            doubles = 3 * rank**2 + 100 * n**2
            doubles += pairs**2 + rank * pairs if self.naux is None else 0
            variables = pairs + rank
            doubles += 20 * rank * pairs if self._dense_solver else 0
        else:
            symmetry = spin_symmetry(self.algebra, self.sector, self.nelec, self.spin_dependent)
            sides = [
                sum(_tuple_count(n, rule) for rule, _ in spec.pieces)
                for spec in block_specs(self.algebra, symmetry)
            ]
            elements = sum(side**2 for side in sides) / (2 * self.irreps)
            doubles = elements * _BYTES_PER_ELEMENT / 8 + 5 * n**4
            cubic = any(family.anticommutes for family in ALGEBRAS[self.algebra])
            doubles += min(_BATCH_BYTES, (2000 if cubic else 300) * elements) / 8
            share = {SpinSymmetry.ROTATION: 0.25, SpinSymmetry.FLIP: 0.375}.get(symmetry, 0.75)
            variables = share * n**4 / self.irreps
            if self._dense_solver or (cubic and self.solver == "auto" and variables < 10_000):
                doubles += elements * _INTERIOR_POINT_BYTES_PER_ELEMENT / 8
        dense = ipm_megabytes(variables, self.threads) if self._dense_solver else 0.0
        return _BASE_MB + 8e-6 * doubles + dense

    @property
    def _dense_solver(self) -> bool:
        return self.solver not in ("auto", "admm")

    def check_integrals(self, max_memory: float, most_irreps: float = math.inf) -> None:
        """Refuse a job that no spatial symmetry could make fit, before the integrals are made."""
        if replace(self, irreps=most_irreps).megabytes() > max_memory:
            self.check(max_memory)

    def check(self, max_memory: float) -> float:
        """Return the megabytes to spare, or raise and say what would fit."""
        needed = self.megabytes()
        if needed <= max_memory:
            return max_memory - needed
        remedies = [f"max_memory={math.ceil(needed)}"]
        fitting = [
            n for n in range(1, self.norb) if replace(self, norb=n).megabytes() <= max_memory
        ]
        if fitting:
            remedies.append(f"an active space of up to {fitting[-1]} orbitals")
        lighter = replace(self, solver="auto")
        if lighter.megabytes() <= max_memory:
            remedies.append("solver='auto'")
        elif names := [
            repr(name)
            for name in ("spin-free", *ALGEBRAS)
            if replace(lighter, algebra=name).megabytes() <= max_memory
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
