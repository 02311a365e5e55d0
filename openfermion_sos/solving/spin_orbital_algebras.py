"""The named algebras over all modes, for operators that have no spatial integrals.

Generators of one parity share a block, which the charges that the operator conserves then split.
For an operator that conserves both spin counts, that leaves the blocks of the built-in algebra.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from openfermion_sos.operators.terms import Terms, adjoint, normal_sum, number_word
from pyscf_sos.backend import ALGEBRAS, Block, Charges
from pyscf_sos.polynomials import Polynomials


def plain_generators(algebra: str, n_modes: int) -> list[Terms]:
    """The generators that enter as ``O†O``."""
    generators: list[Terms] = [{(): 1.0}]
    if algebra == "spin-free":
        return generators + _words("p", n_modes) + _words("P", n_modes) + _spin_sums(n_modes)
    for family in ALGEBRAS[algebra]:
        if family.pattern == "Pq":
            generators += _excitations(n_modes, family.spin_flips)
        elif not family.anticommutes:
            generators += _words(family.pattern, n_modes)
    return generators


def anticommuting_blocks(
    algebra: str, n_modes: int, charges: Charges, is_complex: bool
) -> list[Block]:
    """The three-index generators, which enter as ``O†O + OO†``, and their adjoints."""
    families = [family for family in ALGEBRAS.get(algebra, ()) if family.anticommutes]
    given = _by_charge([g for one in families for g in _words(one.pattern, n_modes)], charges)
    linear: dict[bytes, list[Terms]] = {}
    if any(family.with_linear for family in families):
        linear = _by_charge(_words("p", n_modes) + _words("P", n_modes), charges)

    blocks: list[Block] = []
    done: set[bytes] = set()
    for charge, own in given.items():
        (opposite,), singles = _by_charge([adjoint(own[0])], charges), linear.get(charge, [])
        if charge in done and not singles:
            continue  # the adjoint of a block gives the same conditions
        done.add(opposite)
        if charge == opposite and not singles:
            parts = [[_with_adjoint(g, sign) for g in own] for sign in (1.0, -1.0)]
            parts = [parts[0] + parts[1]] if is_complex else parts
        else:
            parts = [own + [adjoint(g) for g in given.get(opposite, [])]]
        for cubic in parts:
            sides = (cubic + singles, [*map(adjoint, cubic), *[{}] * len(singles)])
            tables = tuple(Polynomials.from_terms(side) for side in sides)
            blocks.append(Block(f"T:{len(blocks)}", tables, np.arange(tables[0].count)))
    return blocks


def _by_charge(operators: list[Terms], charges: Charges) -> dict[bytes, list[Terms]]:
    groups: dict[bytes, list[Terms]] = {}
    for terms, charge in zip(operators, charges.of(Polynomials.from_terms(operators))):
        groups.setdefault(charge.tobytes(), []).append(terms)
    return groups


def _words(pattern: str, n_modes: int) -> list[Terms]:
    """Every product with the creators (upper case) and annihilators of the pattern."""
    creators = sum(letter.isupper() for letter in pattern)

    def runs(length: int, creates: int) -> Iterator[tuple[tuple[int, int], ...]]:
        return combinations([(mode, creates) for mode in reversed(range(n_modes))], length)

    return [{u + v: 1.0} for u, v in product(runs(creators, 1), runs(len(pattern) - creators, 0))]


def _excitations(n_modes: int, spin_flips: bool) -> list[Terms]:
    # Centred occupations are orthogonal to the constant, which helps the solvers.
    return [
        {number_word(p): 1.0, (): -0.5} if p == q else {((p, 1), (q, 0)): 1.0}
        for p, q in product(range(n_modes), repeat=2)
        if spin_flips or (p - q) % 2 == 0
    ]


def _spin_sums(n_modes: int) -> list[Terms]:
    return [
        {((p + s, 1), (q + s, 0)): 1.0 for s in (0, 1) if max(p, q) + s < n_modes}
        for p, q in product(range(0, n_modes, 2), repeat=2)
    ]


def _with_adjoint(terms: Terms, sign: float) -> Terms:
    """Real moments do not couple Hermitian generators with anti-Hermitian ones."""
    both = [*terms.items(), *((word, sign * value) for word, value in adjoint(terms).items())]
    return {word: math.sqrt(0.5) * value for word, value in normal_sum(both).items()}
