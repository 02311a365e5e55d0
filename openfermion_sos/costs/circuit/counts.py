"""The Toffoli gates and the qubits of one step of the walk."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from openfermion_sos.checks import whole

#: The circuit selects among at least this many ranks.
FEWEST_RANKS = 2
#: The bits of the angle in an equal superposition that the published count assumes.
SUPERPOSITION_BITS = 7


class Shape(NamedTuple):
    """``(R, B, C)``: in each of ``R`` ranks, ``C`` generators share ``B`` orbitals."""

    ranks: int
    bases: int
    copies: int

    def padded(self) -> Shape:
        return self._replace(ranks=max(self.ranks, FEWEST_RANKS))

    def __repr__(self) -> str:
        return repr(tuple(self))


@dataclass(frozen=True, kw_only=True)
class Bits:
    """The bits of each Givens angle and probability, and of the inner superposition's angle."""

    rotation: int
    coefficient: int
    superposition: int = SUPERPOSITION_BITS

    @classmethod
    def checked(
        cls, rotation_bits: int, coefficient_bits: int, superposition_bits: int = SUPERPOSITION_BITS
    ) -> Bits:
        return cls(
            rotation=whole("rotation_bits", rotation_bits, 1),
            coefficient=whole("coefficient_bits", coefficient_bits, 1),
            superposition=whole("superposition_bits", superposition_bits, SUPERPOSITION_BITS),
        )


def dfthc_toffolis(
    norb: int,
    rank: int,
    bases: int,
    copies: int,
    rotation_bits: int = 15,
    coefficient_bits: int = 15,
    superposition_bits: int = SUPERPOSITION_BITS,
) -> int:
    """The Toffoli gates in one step of the walk, for the DFTHC sizes ``(R, B, C)``.

    An exact factorisation has a ``rank`` for each generator, up to ``norb`` bases and one copy.

    Args:
        norb: the number of spatial orbitals.
        rotation_bits: the bits of each Givens angle.
        coefficient_bits: the bits of each probability in the state preparations.
        superposition_bits: those of the angle in the equal superposition over ``bases + 1`` values.
    """
    n = whole("norb", norb, 1)
    shape = Shape(whole("rank", rank, 0), whole("bases", bases, 1), whole("copies", copies, 1))
    bits = Bits.checked(rotation_bits, coefficient_bits, superposition_bits)
    return step_toffolis(n, shape, bits)


def step_toffolis(norb: int, shape: Shape, bits: Bits) -> int:
    ranks, bases = shape.ranks, shape.bases
    squares, terms = ranks * shape.copies, bases + 1
    generators = norb + squares
    outer_bits, inner_bits = _lg(generators) + bits.coefficient, _lg(terms) + bits.coefficient

    def cheapest(lookup: Callable[[int], int]) -> int:
        return min(lookup(1 << k) for k in range(_lg(generators * terms) + 1))

    outer = 8 * _lg(generators) + outer_bits
    outer += cheapest(lambda k: _blocks(generators, k) + k * outer_bits)
    outer += cheapest(lambda k: _blocks(generators, k) + k)
    inner = 8 * _lg(terms) + 4 * (bits.superposition - SUPERPOSITION_BITS) + inner_bits + norb
    inner += cheapest(lambda k: squares * _blocks(terms, k) + k * inner_bits)
    inner += cheapest(lambda k: _blocks(squares, k) + k * terms)
    select = 3 * norb + ranks * bases + ranks + bases + 4 * bits.rotation * (norb - 1) + 7
    return outer + 2 * (inner + select) + outer_bits + 2 * inner_bits + 3


def logical_qubits(norb: int, shape: Shape, bits: Bits) -> int:
    """The system, the angles, the phase gradient, both state preparations, and scratch space."""
    generators = norb + shape.ranks * shape.copies
    index, keep = _lg(generators), bits.coefficient
    word = index + keep
    block = min((1 << k for k in range(index + 1)), key=lambda k: _blocks(generators, k) + k * word)
    outer = 2 * word + 2
    inner = _lg(shape.bases) + _lg(shape.bases + 1) + _lg(shape.ranks) + 2 * keep + 5
    lookup = _lg(_blocks(generators, block)) + block * word + index - 2
    scratch = max(lookup, _lg(shape.ranks * shape.bases))
    gradient = max(bits.rotation, bits.superposition)
    return 2 * norb + bits.rotation * (norb - 1) + gradient + outer + inner + scratch


def phase_qubits(steps: int) -> int:
    """The register of phase estimation, and the ancillas that iterate over its values."""
    return max(2 * _lg(steps + 1) - 1, 0)


def _lg(count: int) -> int:
    return (count - 1).bit_length()


def _blocks(count: int, size: int) -> int:
    return -(-count // size)
