"""Sets an upper bound beside a certified lower bound."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import ContradictionError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.interval import Bracket
from pyscf_sos.pipeline.defaults import BOND_DIM, UPPER_METHODS
from pyscf_sos.pipeline.named_algebras import WarmSolver, job_for
from pyscf_sos.pipeline.options import user_options
from pyscf_sos.variational import dmrg, fci
from pyscf_sos.variational.integrals import Electrons, ScaledIntegrals, determinant_count
from pyscf_sos.variational.truncated import truncated_energy

#: The rounding of a computed energy, relative to the parts that it is the sum of.
_ROUNDING = 1e-13
#: With more determinants FCI takes many minutes, and DMRG comes as close in fewer.
_MOST_FOR_AUTO = 3_000_000


def bracket(
    ham: Hamiltonian,
    upper: str | float = "auto",
    *,
    bond_dim: int = BOND_DIM,
    certificate: Certificate | None = None,
    **options: Any,
) -> Bracket:
    """The interval that holds the lowest energy of ``ham`` in a sector.

    Args:
        upper: ``"fci"``; ``"dmrg"``, with ``bond_dim``; ``"ci"``, a truncated CI; ``"auto"``, the
            first of these that can run; or an energy that you know to be variational.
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
    energy = upper_bound(ham, sector, upper, bond_dim, max_memory)
    check_order(ham, sector, lower, energy)
    return Bracket(lower, max(energy, lower))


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
    """What ``upper`` stands for. Raises at once if that cannot run."""
    check_upper(upper)
    if not isinstance(upper, str):
        return float(upper)
    if sector == "spin" and ham.spin_dependent:
        raise ValueError("sector 'spin' needs integrals that are the same for both spins")
    counts = _electron_counts(ham, sector)
    largest = max(counts, key=partial(determinant_count, ham.norb))
    if upper == "auto":
        few = sum(determinant_count(ham.norb, nelec) for nelec in counts) <= _MOST_FOR_AUTO
        fits = few and fci.megabytes(ham.norb, largest) <= max_memory
        upper = "fci" if fits else "dmrg" if dmrg.installed() else "ci"
    if upper == "fci":
        fci.check_memory(ham.norb, largest, max_memory)
    elif upper == "dmrg":
        dmrg.check_settings(bond_dim)
    return upper


def upper_bound(
    ham: Hamiltonian, sector: str, upper: str | float, bond_dim: int, max_memory: float
) -> float:
    """The given energy, or that of a state of the sector from a method, rounded upwards."""
    method = settled_method(ham, sector, upper, bond_dim, max_memory)
    if not isinstance(method, str):
        return method
    integrals, counts = ScaledIntegrals.of(ham), _electron_counts(ham, sector)
    pure, start = sector == "spin", ham.nelec or electron_pair(ham.norb, ham.norb)
    if method == "fci":
        energy = min(fci.fci_energy(integrals, nelec, pure, max_memory) for nelec in counts)
    elif method == "dmrg":
        sweep = partial(dmrg.dmrg_energy, integrals, pure=pure, bond_dim=bond_dim)
        energy = _descend(sweep, counts, start)
    else:
        truncate = partial(truncated_energy, integrals, pure=pure, max_memory=max_memory)
        energy = _descend(truncate, counts, start)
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
