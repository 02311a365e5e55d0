"""Blocks of generators and constraints with multipliers, for given orbitals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.relaxation.algebras import BlockSpec
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.relaxation.templates import Template, index_tuples, instantiate
from pyscf_sos.typing import Array

SECTORS = ("fock", "n", "sz", "spin")


@dataclass(frozen=True)
class Block:
    """The moment matrix ``Σ_components <o_i† o_j>``, for the generators listed in ``members``.

    Each run of ``multiplicity`` components has equal moments, so its first stands for all. A
    second run has the adjoints, which take conjugate coefficients. The block stands for ``copies``
    in all, which a point group maps onto each other.
    """

    name: str
    components: tuple[Polynomials, ...]
    members: Array
    multiplicity: int = 1
    copies: int = 1

    @property
    def weight(self) -> float:
        """With it, distances in the program are those among all the spin-orbital matrices."""
        return math.sqrt(self.multiplicity * self.copies)

    @property
    def family(self) -> str:
        """The name without the charge."""
        return self.name.rpartition(":")[0]


@dataclass(frozen=True)
class ConstraintPart:
    """A constraint ``r`` with multipliers ``f_i``. The verifier knows ``r`` by ``name``, if any."""

    name: str | None
    operator: Polynomials
    multipliers: Polynomials


#: Equality ``i`` is ``Σ_parts <f_i r> = 0``.
Constraint = tuple[ConstraintPart, ...]


def instantiated(
    specs: Sequence[BlockSpec], norb: int, chosen: Callable[[Template, Array], Array] | None = None
) -> list[Block]:
    """The blocks of a built-in algebra, with the tuples of orbitals that are ``chosen``."""
    blocks = []
    for spec in specs:
        tuples = [index_tuples(norb, rule) for rule, _ in spec.pieces]
        if chosen is not None:
            tuples = [chosen(own[0], grid) for (_, own), grid in zip(spec.pieces, tuples)]
        components = tuple(
            instantiate(list(zip(templates, tuples)))
            for templates in zip(*(templates for _, templates in spec.pieces))
        )
        members = np.arange(components[0].count)
        blocks.append(Block(spec.name, components, members, spec.multiplicity))
    return blocks


def named_operator(name: str, norb: int, nelec: tuple[int, int]) -> Polynomials:
    """A constraint that annihilates the states of a sector."""
    spins = {"N": [(0, 0), (1, 1)], "Na": [(0, 0)], "Nb": [(1, 1)], "S+": [(0, 1)], "S-": [(1, 0)]}
    terms: dict[Word, complex] = {
        ((2 * p + s, 1), (2 * p + t, 0)): 1.0 for s, t in spins[name] for p in range(norb)
    }
    if name.startswith("N"):
        terms[()] = -float(sum(nelec[s] for s, _ in spins[name]))
    return Polynomials.from_terms([terms])


def sector_constraints(
    sector: str, nelec: tuple[int, int] | None, symmetry: SpinSymmetry, norb: int
) -> list[Constraint]:
    """The constraints of a sector, times the one-body multipliers that keep the spin symmetry."""
    if sector == "fock":
        return []
    assert nelec is not None

    def constraint(rule: str, **multipliers: Template) -> Constraint:
        tuples = index_tuples(norb, rule)
        names = [{"raising": "S+", "lowering": "S-"}.get(key, key) for key in multipliers]
        return tuple(
            ConstraintPart(name, named_operator(name, norb, nelec), instantiate([(f, tuples)]))
            for name, f in zip(names, multipliers.values())
        )

    one, alpha, beta = {"": 1.0}, {"Pa qa": 1.0}, {"Pb qb": 1.0}
    lower, lift = {"Pb qa": 1.0}, {"Pa qb": 1.0}
    multipliers = [("", one), ("p≤q", alpha), ("p≤q", beta)]
    if symmetry is SpinSymmetry.SPINLESS:
        return [constraint(rule, Na=f) for rule, f in multipliers[:2]]
    if symmetry is SpinSymmetry.NONE:
        counts = ["N"] if sector == "n" else ["Na", "Nb"]
        found = [constraint(rule, **{name: f}) for name in counts for rule, f in multipliers]
        if sector == "spin":
            weight = {"raising": lower} if nelec[0] >= nelec[1] else {"lowering": lift}
            found.append(constraint("p q", **weight))
        return found
    found = [constraint("", N=one), constraint("p≤q", N=alpha | beta)]
    if sector == "n":
        return found
    half_sz = {"Na": {"Pa qa": 0.5, "Pb qb": -0.5}, "Nb": {"Pa qa": -0.5, "Pb qb": 0.5}}
    if symmetry is SpinSymmetry.ROTATION:
        return [*found, constraint("p≤q", raising=lower, lowering=lift, **half_sz)]
    found.append(constraint("p≤q", **half_sz))
    return [*found, constraint("p q", raising=lower, lowering=lift)] if sector == "spin" else found
