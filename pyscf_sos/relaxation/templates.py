"""Operators with symbolic orbital indices, and their spin coupling.

A template maps words such as ``"Pa qb"`` to coefficients. The first letter of each factor names an
orbital index, in upper case for a creator, and the second is the spin.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array

Template = dict[str, float]
#: The members of a spin multiplet, from the highest projection down.
Multiplet = list[Template]

INDICES = "pqr"


def spinor(letter: str) -> Multiplet:
    """The doublet of creators (upper case) or annihilators of an orbital."""
    if letter.isupper():
        return [{letter + "a": 1.0}, {letter + "b": 1.0}]
    return [{letter + "b": -1.0}, {letter + "a": 1.0}]


def couple(multiplet: Multiplet, letter: str, raises: bool) -> Multiplet:
    """Attach a spinor, in normal order, to give a spin that is higher or lower by a half."""
    size, members = len(multiplet), []
    for k in range(size + 1) if raises else range(1, size):
        up, down = math.sqrt((size - k) / size), math.sqrt(k / size)
        clebsch_gordan = (up, down) if raises else (-down, up)
        member: Template = defaultdict(float)
        for source, weight, factor in zip((k, k - 1), clebsch_gordan, spinor(letter)):
            ((ladder, sign),) = factor.items()
            for word, value in multiplet[source].items() if 0 <= source < size else ():
                product = f"{ladder} {word}" if letter.isupper() else f"{word} {ladder}"
                member[product] += weight * sign * value
        members.append(dict(member))
    return members


def scaled(multiplet: Multiplet, factor: float) -> Multiplet:
    return [{word: factor * value for word, value in member.items()} for member in multiplet]


def adjoint(template: Template) -> Template:
    return {
        " ".join(f[0].swapcase() + f[1] for f in reversed(word.split())): value
        for word, value in template.items()
    }


def flipped(template: Template) -> Template:
    swap = str.maketrans("ab", "ba")
    return {word.translate(swap): value for word, value in template.items()}


def index_tuples(norb: int, rule: str) -> Array:
    """All orbital tuples that obey a rule such as ``"p<q r"``, with a row for each index.

    Chains are separated by spaces, and link indices by ``<``, ``≤`` or ``≠``.
    """
    count = sum(letter in rule for letter in INDICES)
    grid = np.indices((norb,) * count, dtype=np.int32).reshape(count, norb**count)
    kept = np.ones(grid.shape[1], dtype=bool)
    tests = {"<": np.less, "≤": np.less_equal, "≠": np.not_equal}
    for chain in rule.split():
        for left, link, right in zip(chain[::2], chain[1::2], chain[2::2]):
            kept &= tests[link](grid[INDICES.index(left)], grid[INDICES.index(right)])
    return grid[:, kept]


def instantiate(pieces: Sequence[tuple[Template, Array]]) -> Polynomials:
    """A polynomial for each template and each of its index tuples."""
    width = max((len(word.split()) for template, _ in pieces for word in template), default=0)
    total = sum(len(template) * tuples.shape[1] for template, tuples in pieces)
    ladders = np.full((total, width), -1, dtype=np.int32)
    owner, coefficient = np.empty(total, dtype=np.int64), np.empty(total)
    count = row = 0
    for template, tuples in pieces:
        size = tuples.shape[1]
        for word, value in template.items():
            rows = slice(row, row + size)
            for position, (letter, spin) in enumerate(map(tuple, word.split())):
                orbital = tuples[INDICES.index(letter.lower())]
                ladders[rows, position] = 4 * orbital + 2 * (spin == "b") + letter.isupper()
            owner[rows], coefficient[rows] = np.arange(count, count + size), value
            row += size
        count += size
    return Polynomials(count, owner, coefficient, ladders)
