"""Where the search for a shape starts, and how it moves."""

from __future__ import annotations

from collections.abc import Iterator

from openfermion_sos.costs.circuit.counts import FEWEST_RANKS, Shape
from openfermion_sos.costs.fitting.settings import SETTINGS


def first_shape(norb: int, fewest_generators: int) -> Shape:
    """Near the best shapes of molecules, whose generators are 1.8 times the fewest possible."""
    generators = 1.8 * fewest_generators
    bases = min(_counts_of_bases(norb), key=lambda count: abs(count - 0.65 * norb))
    return _shape(max(2.7 * generators, 2 * norb), bases, generators)


def neighbours(shape: Shape, norb: int, too_small: bool) -> Iterator[Shape]:
    """The most promising first."""
    ranks, bases, copies = shape
    orbitals, generators = ranks * bases, ranks * copies
    if too_small:
        yield Shape(_stepped(_stepped(ranks, 1), 1), bases, copies)
    for sign in (1, -1) if too_small else (-1, 1):
        yield Shape(_stepped(ranks, sign, FEWEST_RANKS), bases, copies)
        yield Shape(ranks, bases, _stepped(copies, sign))
    counts = _counts_of_bases(norb)
    for other in [b for b in counts if b < bases][-1:] + [b for b in counts if b > bases][:1]:
        yield _shape(orbitals, other, generators)
    for sign in (1, -1):
        yield Shape(_stepped(ranks, sign, FEWEST_RANKS), bases, _stepped(copies, -sign))


def _counts_of_bases(norb: int) -> list[int]:
    """The circuit looks ``B + 1`` weights up in blocks of a power of two, which these fill."""
    full = {(odd << k) - 1 for odd in (2, 3) for k in range(norb.bit_length() + 1)}
    return sorted(count for count in full if count < 2 * norb)


def _shape(orbitals: float, bases: int, generators: float) -> Shape:
    ranks = max(round(orbitals / bases), FEWEST_RANKS)
    return Shape(ranks, bases, max(round(generators / ranks), 1))


def _stepped(count: int, sign: int, least: int = 1) -> int:
    return max(count + sign * max(round(abs(count * SETTINGS.stride**sign - count)), 1), least)
