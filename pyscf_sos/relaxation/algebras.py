"""The built-in algebras, as lists of their generators."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.relaxation.templates import (
    Multiplet,
    Template,
    adjoint,
    couple,
    flipped,
    scaled,
    spinor,
)

_HALF = math.sqrt(0.5)


@dataclass(frozen=True)
class Family:
    """All products with one pattern of creators (upper case) and annihilators.

    Attributes:
        anticommutes: the generators enter as ``O†O + OO†``, so that three-body terms cancel.
        with_linear: single annihilators join the ``O†O`` part.
        spin_flips: generators that change ``S_z`` are included.
    """

    name: str
    pattern: str
    anticommutes: bool = False
    with_linear: bool = False
    spin_flips: bool = True


_ONE_BODY = (Family("D1", "p"), Family("Q1", "P"))
_D, _Q, _G = Family("D", "pq"), Family("Q", "PQ"), Family("G", "Pq")
_T1, _T2 = Family("T1", "pqr", anticommutes=True), Family("T2", "Rpq", anticommutes=True)
_T2_PRIME = Family("T2'", "Rpq", anticommutes=True, with_linear=True)
_DQG = (*_ONE_BODY, _D, _Q, _G)

ALGEBRAS: dict[str, tuple[Family, ...]] = {
    "g-same-spin": (*_ONE_BODY, Family("G", "Pq", spin_flips=False)),
    "g": (*_ONE_BODY, _G),
    "d": (*_ONE_BODY, _D),
    "dq": (*_ONE_BODY, _D, _Q),
    "dg": (*_ONE_BODY, _D, _G),
    "dqg": _DQG,
    "dqg+t1": (*_DQG, _T1),
    "dqg+t2": (*_DQG, _T2),
    "dqg+t1+t2": (*_DQG, _T1, _T2),
    "dqg+t1+t2'": (*_DQG, _T1, _T2_PRIME),
}


@dataclass(frozen=True)
class BlockSpec:
    """A block before orbitals are filled in.

    Attributes:
        pieces: index rules, each with a template for every component of the block.
        multiplicity: how many components the spin symmetry makes equivalent. Adjoints follow them.
    """

    name: str
    pieces: tuple[tuple[str, tuple[Template, ...]], ...]
    multiplicity: int


Pieces = list[tuple[str, Multiplet]]


@cache
def block_specs(algebra: str, symmetry: SpinSymmetry) -> tuple[BlockSpec, ...]:
    specs = []
    for family in ALGEBRAS[algebra]:
        for label, pieces in _split(family, symmetry):
            multiplicity = len(pieces[0][1])
            if family.anticommutes:
                pieces = [(rule, m + [_cubic_adjoint(t) for t in m]) for rule, m in pieces]
            frozen = tuple((rule, tuple(members)) for rule, members in pieces)
            specs.append(BlockSpec(f"{family.name}:{label}", frozen, multiplicity))
    return tuple(specs)


def cubic_specs(algebra: str, symmetry: SpinSymmetry) -> list[BlockSpec]:
    """The blocks of the three-index conditions, without the adjoints."""
    return [
        BlockSpec(
            f"{family.name}:{label}", tuple((r, tuple(m)) for r, m in pieces), len(pieces[0][1])
        )
        for family in ALGEBRAS[algebra]
        if family.anticommutes
        for label, pieces in _split(family, symmetry)
    ]


def is_cubic(algebra: str) -> bool:
    """Whether an algebra has three-index conditions."""
    return any(family.anticommutes for family in ALGEBRAS.get(algebra, ()))


def spin_symmetry(
    algebra: str,
    sector: str,
    nelec: tuple[int, int] | None,
    spin_dependent: bool,
    spinors: bool = False,
) -> SpinSymmetry:
    """The largest spin symmetry that the Hamiltonian, the sector and the algebra share."""
    if spinors:
        return SpinSymmetry.SPINLESS
    balanced = sector in ("fock", "n") or (nelec is not None and nelec[0] == nelec[1])
    if spin_dependent or not balanced:
        return SpinSymmetry.NONE
    if sector != "sz" and all(family.spin_flips for family in ALGEBRAS[algebra]):
        return SpinSymmetry.ROTATION
    return SpinSymmetry.NONE if is_cubic(algebra) else SpinSymmetry.FLIP


def _cubic_adjoint(template: Template) -> Template:
    return adjoint({word: value for word, value in template.items() if len(word.split()) == 3})


def _split(family: Family, symmetry: SpinSymmetry) -> Iterator[tuple[str, Pieces]]:
    """The blocks of a family, by total spin or by spin projection."""
    by_spin = _grouped(family, _coupled, len)
    if symmetry is SpinSymmetry.ROTATION:
        yield from ((f"S={(size - 1) / 2:g}", pieces) for size, pieces in by_spin.items())
        return
    for twice_m, pieces in _grouped(family, _uncoupled, _twice_projection).items():
        label = f"M={twice_m / 2:g}"
        if twice_m and not family.spin_flips:
            continue
        if symmetry is SpinSymmetry.SPINLESS:
            if alpha := [(rule, m) for rule, m in pieces if "b" not in "".join(m[0])]:
                yield label, alpha
        elif symmetry is SpinSymmetry.NONE:
            yield label, pieces
        elif twice_m > 0:
            yield label, [(rule, [t, flipped(t)]) for rule, (t,) in pieces]
        elif twice_m == 0:
            for size, coupled in by_spin.items():
                yield f"S={size // 2},{label}", [(rule, [m[size // 2]]) for rule, m in coupled]


def _grouped(
    family: Family, generators: Callable[[str], Pieces], key: Callable[[Multiplet], int]
) -> dict[int, Pieces]:
    groups = defaultdict(list)
    for rule, members in generators(family.pattern) + (generators("p") * family.with_linear):
        groups[key(members)].append((rule, members))
    return groups


def _twice_projection(members: Multiplet) -> int:
    word = next(iter(members[0]))
    return sum(1 if f[0].isupper() == (f[1] == "a") else -1 for f in word.split())


def _uncoupled(pattern: str) -> Pieces:
    """One generator for each set of spin orbitals."""
    if pattern == "Pq":
        pieces: Pieces = [("", [{"": 1.0}]), ("p q", [{"Pa qb": 1.0}]), ("p q", [{"Pb qa": 1.0}])]
        for s in "ab":
            pieces += [("p≠q", [{f"P{s} q{s}": 1.0}]), ("p", [{f"P{s} p{s}": 1.0, "": -0.5}])]
        return pieces
    pieces = []
    for spins in product("ab", repeat=len(pattern)):
        kinds = [(not letter.isupper(), spin) for letter, spin in zip(pattern, spins)]
        if kinds == sorted(kinds):
            links = ["<" if a == b else " " for a, b in pairwise(kinds)]
            rule = "".join(letter + link for letter, link in zip(pattern.lower(), [*links, ""]))
            pieces.append((rule, [{" ".join(map("".join, zip(pattern, spins))): 1.0}]))
    return pieces


def _coupled(pattern: str) -> Pieces:
    """An orthonormal set of spin multiplets."""
    if len(pattern) == 1:
        return [("p", spinor(pattern))]
    if pattern == "Pq":
        singlet, triplet = (couple(spinor("P"), "q", raises) for raises in (False, True))
        centred = {"Pa pa": _HALF, "Pb pb": _HALF, "": -_HALF}
        return [("", [{"": 1.0}]), ("p≠q", singlet), ("p", [centred]), ("p q", triplet)]
    p, q = (letter for letter in pattern if letter not in "rR")
    singlet, triplet = (couple(spinor(p), q, raises) for raises in (False, True))
    on_site = scaled(couple(spinor(p), p, False), _HALF)
    if len(pattern) == 2:
        return [("p<q", singlet), ("p", on_site), ("p<q", triplet)]
    third, rule, other = ("r", "p<q<r", "p≠q") if pattern == "pqr" else ("R", "p<q r", "p q")
    return [
        (rule, couple(singlet, third, True)),
        (other, couple(on_site, "q" if third == "r" else "Q", True)),
        (rule, couple(triplet, third, False)),
        (rule, couple(triplet, third, True)),
    ]
