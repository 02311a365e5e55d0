"""Sets an upper bound beside a certified lower bound."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

from pyscf_sos.errors import ContradictionError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.methods.variational.dmrg import dmrg_energy
from pyscf_sos.methods.variational.fci import fci_energy
from pyscf_sos.methods.variational.integrals import Electrons, ScaledIntegrals

#: The rounding of a computed energy, relative to the parts that it is the sum of.
_ROUNDING = 1e-13


class Bracket(NamedTuple):
    """An interval that holds the exact lowest energy."""

    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower


def bracket(
    ham: Hamiltonian,
    sector: str,
    lower: float,
    upper: str | float,
    bond_dim: int,
    max_memory: float,
) -> Bracket:
    """Pair ``lower`` with an energy, or with that of a state from ``"fci"`` or ``"dmrg"``."""
    if isinstance(upper, str) and upper in ("fci", "dmrg"):
        energy = upper_bound(ham, sector, upper, bond_dim, max_memory)
    elif isinstance(upper, numbers.Real) and math.isfinite(upper):
        energy = float(upper)
    else:
        raise ValueError(f"the upper bound must be 'fci', 'dmrg' or an energy, not {upper!r}")
    if energy < lower - _ROUNDING * (abs(ham.ecore) + abs(lower - ham.ecore)):
        raise ContradictionError(
            f"contradiction: the upper bound {energy:.13g} lies {lower - energy:.2e} below the "
            f"certified lower bound {lower:.13g}. It is not variational, or belongs to another "
            f"Hamiltonian or to a state outside sector {sector!r}"
        )
    return Bracket(lower, max(energy, lower))


def upper_bound(
    ham: Hamiltonian, sector: str, method: str, bond_dim: int, max_memory: float
) -> float:
    """The energy of a state of the sector from ``"fci"`` or ``"dmrg"``, rounded upwards."""
    pure = sector == "spin"
    if pure and ham.spin_dependent:
        raise ValueError("sector 'spin' needs integrals that are the same for both spins")
    integrals, counts = ScaledIntegrals.of(ham), _electron_counts(ham, sector)
    if method == "fci":
        # The largest comes first, so that a job beyond the memory is refused at once.
        counts.sort(key=integrals.dimension, reverse=True)
        energy = min(fci_energy(integrals, nelec, pure, max_memory) for nelec in counts)
    else:
        start = ham.nelec or electron_pair(ham.norb, ham.norb)
        energy = _descend(
            partial(dmrg_energy, integrals, pure=pure, bond_dim=bond_dim), counts, start
        )
    # A large integral leaves its rounding in the energy even of a state that avoids it.
    cancellation = 4 * ham.norb * sys.float_info.epsilon * integrals.largest
    energy += _ROUNDING * abs(energy) + cancellation
    return ham.ecore + integrals.unit * energy + _ROUNDING * abs(ham.ecore)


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


def _descend(
    energy: Callable[[Electrons], float], counts: list[Electrons], start: Electrons
) -> float:
    """Add, remove or flip one electron at a time, for as long as the energy falls."""
    energy = cache(energy)
    here = min(counts, key=lambda nelec: math.dist(nelec, start))
    while True:
        near = [n for n in counts if math.dist(n, here) < 2 and abs(sum(n) - sum(here)) < 2]
        best = min(near, key=energy)
        if energy(best) >= energy(here):
            return energy(here)
        here = best
