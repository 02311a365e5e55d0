"""Which variable holds the expectation of a monomial."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.relaxation.wick import Monomials
from pyscf_sos.typing import Array

#: Tags, keys and coefficients.
Terms = tuple[Array, Array, Array]


class SpinSymmetry(Enum):
    """What the pseudo-moments are averaged over."""

    NONE = "none"
    FLIP = "flip"
    ROTATION = "rotation"
    #: The orbitals are spinors, and only their α modes exist.
    SPINLESS = "spinless"


@dataclass(frozen=True)
class Moments:
    """Names variables by sortable keys. The smallest possible key is the constant's.

    A monomial and its adjoint share a variable for their real part, and one for any imaginary part.
    Under spin rotations the moments are ``<a†_pα a_qα>`` and ``<a†_pα a†_qβ a_sβ a_rα>``.

    Attributes:
        width: the most creators, or annihilators, in a monomial.
        point_group: words that it maps onto each other share a variable too.
    """

    norb: int
    symmetry: SpinSymmetry
    width: int = 2
    point_group: Symmetry | None = None
    is_complex: bool = False

    def expand(self, words: Monomials) -> Terms:
        """The tag, key and coefficient of each term in the expectations of the words."""
        real = self._orbits(words, imaginary=False)
        if not self.is_complex:
            return real
        tags, keys, coefficient = self._orbits(words, imaginary=True)
        imaginary = (own[coefficient != 0] for own in (tags, keys, 1j * coefficient))
        tags, keys, coefficient = map(np.concatenate, zip(real, imaginary))
        return tags, keys, coefficient

    def _orbits(self, words: Monomials, imaginary: bool) -> Terms:
        tags, keys, coefficient = self._expand(words, imaginary)
        if self.point_group is None or len(self.point_group) == 1:
            return tags, keys, coefficient
        for image in _images(words, self.point_group):
            keys, coefficient = _lower(keys, coefficient, *self._expand(image, imaginary)[1:])
        kept = coefficient != 0
        return tags[kept], keys[kept], coefficient[kept]

    def _expand(self, words: Monomials, imaginary: bool) -> Terms:
        if self.symmetry is SpinSymmetry.ROTATION:
            return self._expand_scalar(words, imaginary)
        words = words.sorted()
        found = self._keyed(words.creators, words.annihilators, words.coefficient, imaginary)
        if self.symmetry is SpinSymmetry.FLIP:
            # Words that vanish are gone already, so this sort keeps every column.
            flipped = replace(
                words, creators=words.creators ^ 1, annihilators=words.annihilators ^ 1
            )
            flipped = flipped.sorted()
            other = self._keyed(
                flipped.creators, flipped.annihilators, flipped.coefficient, imaginary
            )
            found = _lower(*found, *other)
        return words.tag, *found

    def constant_key(self) -> Array:
        empty = np.zeros((0, 1), dtype=np.int32)
        return self._keyed(empty, empty, np.ones(1), False)[0]

    def _expand_scalar(self, words: Monomials, imaginary: bool) -> Terms:
        creators, annihilators = words.creators, words.annihilators
        if len(creators) < 2:
            return words.tag, *self._keyed(
                creators >> 1, annihilators >> 1, words.coefficient, imaginary
            )
        parts = []
        for sign, order in ((1.0, annihilators), (-1.0, annihilators[::-1])):
            at = np.flatnonzero((creators[0] ^ order[0]) & 1 == 0)
            left, right = creators.take(at, axis=1) >> 1, order.take(at, axis=1) >> 1
            about = sign * words.coefficient[at], imaginary
            both = (
                *self._keyed(left, right, *about),
                *self._keyed(left[::-1], right[::-1], *about),
            )
            found = _lower(*both) if imaginary else (np.minimum(both[0], both[2]), both[1])
            parts.append((words.tag[at], *found))
        tags, keys, coefficient = map(np.concatenate, zip(*parts))
        return tags, keys, coefficient

    def _keyed(
        self, left: Array, right: Array, coefficient: Array, imaginary: bool
    ) -> tuple[Array, Array]:
        """The key is the same for ``(right, left)``, which has the opposite imaginary part."""
        base, parts = 2 * self.norb + 1, 1 + self.is_complex
        if parts * base ** (2 * self.width) < 2**63:
            first, second = codes = np.zeros((2, left.shape[1]), dtype=np.int64)
            for code, modes in zip(codes, (left, right)):
                for row in modes:
                    code *= base
                    code += row + 1
            keys = np.maximum(*codes) * base**self.width + np.minimum(*codes)
            keys = 2 * keys + imaginary if self.is_complex else keys
        else:
            digits = np.zeros((2, left.shape[1], self.width), dtype=">u4")
            digits[0, :, : len(left)], digits[1, :, : len(right)] = left.T + 1, right.T + 1
            first, second = digits.view(f"S{4 * self.width}")[..., 0]
            ordered = np.where((first < second)[None, :, None], digits[::-1], digits)
            last = np.full((left.shape[1], parts - 1), int(imaginary))
            joined = np.ascontiguousarray(np.hstack([*ordered, last]), dtype=">u4")
            keys = joined.view(f"S{4 * joined.shape[1]}").ravel()
        if imaginary:
            coefficient = coefficient * ((first > second).astype(np.int8) - (first < second))
        return keys, coefficient


def _lower(keys: Array, coefficient: Array, other: Array, value: Array) -> tuple[Array, Array]:
    """The lower of two names for a moment. One that equals its own negative is zero."""
    vanishes = (coefficient == 0) | ((other == keys) & (value != coefficient))
    coefficient = np.where(vanishes, 0.0, np.where(other < keys, value, coefficient))
    return np.where(other < keys, other, keys), coefficient


def _images(words: Monomials, maps: Symmetry) -> Iterator[Monomials]:
    """Under each map but the first, which is the identity."""
    modes, count = (
        np.vstack([words.creators, words.annihilators]).astype(np.intp),
        len(words.creators),
    )
    targets = 2 * np.repeat(maps.images, 2, axis=1) + np.arange(2 * maps.images.shape[1]) % 2
    for target, signs in zip(targets[1:].astype(np.int32), np.repeat(maps.signs[1:], 2, axis=1)):
        moved, coefficient = target.take(modes), words.coefficient
        if (signs < 0).any():
            coefficient = coefficient * signs.take(modes).prod(axis=0, dtype=signs.dtype)
        yield Monomials(moved[:count], moved[count:], coefficient, words.tag)
