"""Which variable holds the expectation of a monomial."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.relaxation.wick import Monomials
from pyscf_sos.typing import Array


class SpinSymmetry(Enum):
    """What the pseudo-moments are averaged over."""

    NONE = "none"
    FLIP = "flip"
    ROTATION = "rotation"


@dataclass(frozen=True)
class Moments:
    """Names variables by sortable keys. The smallest possible key is the constant's.

    Moments are real, so a monomial and its adjoint share a variable. Under spin rotations the
    variables are ``<a†_pα a_qα>`` and ``<a†_pα a†_qβ a_sβ a_rα>``.

    Attributes:
        width: the most creators, or annihilators, in a monomial.
        point_group: words that it maps onto each other share a variable too.
    """

    norb: int
    symmetry: SpinSymmetry
    width: int = 2
    point_group: Symmetry | None = None

    def expand(self, words: Monomials) -> tuple[Array, Array, Array]:
        """The tag, key and coefficient of each term in the expectations of the words."""
        tags, keys, coefficient = self._expand(words)
        if self.point_group is None or len(self.point_group) == 1:
            return tags, keys, coefficient
        # A moment that some map turns into its negative is zero.
        vanishes = np.zeros(len(keys), dtype=bool)
        for image in _images(words, self.point_group):
            _, other, value = self._expand(image)
            vanishes |= (other == keys) & (value != coefficient)
            coefficient = np.where(other < keys, value, coefficient)
            keys = np.minimum(keys, other)
        return tags[~vanishes], keys[~vanishes], coefficient[~vanishes]

    def _expand(self, words: Monomials) -> tuple[Array, Array, Array]:
        if self.symmetry is SpinSymmetry.ROTATION:
            return self._expand_scalar(words)
        words = words.sorted()
        keys, coefficient = self._key(words.creators, words.annihilators), words.coefficient
        if self.symmetry is SpinSymmetry.FLIP:
            # Words that vanish are gone already, so this sort keeps every column.
            flipped = Monomials(words.creators ^ 1, words.annihilators ^ 1, coefficient, words.tag)
            flipped = flipped.sorted()
            other = self._key(flipped.creators, flipped.annihilators)
            coefficient = np.where(other < keys, flipped.coefficient, coefficient)
            keys = np.minimum(keys, other)
        return words.tag, keys, coefficient

    def constant_key(self) -> Array:
        empty = np.zeros((0, 1), dtype=np.int32)
        return self._key(empty, empty)

    def _expand_scalar(self, words: Monomials) -> tuple[Array, Array, Array]:
        creators, annihilators = words.creators, words.annihilators
        if len(creators) < 2:
            return words.tag, self._key(creators >> 1, annihilators >> 1), words.coefficient
        parts = []
        for sign, order in ((1.0, annihilators), (-1.0, annihilators[::-1])):
            at = np.flatnonzero((creators[0] ^ order[0]) & 1 == 0)
            left, right = creators.take(at, axis=1) >> 1, order.take(at, axis=1) >> 1
            keys = np.minimum(self._key(left, right), self._key(left[::-1], right[::-1]))
            parts.append((words.tag[at], keys, sign * words.coefficient[at]))
        tags, keys, coefficient = map(np.concatenate, zip(*parts))
        return tags, keys, coefficient

    def _key(self, left: Array, right: Array) -> Array:
        """A key that is the same for ``(left, right)`` and ``(right, left)``."""
        base = 2 * self.norb + 1
        if base ** (2 * self.width) < 2**63:
            codes = np.zeros((2, left.shape[1]), dtype=np.int64)
            for code, modes in zip(codes, (left, right)):
                for row in modes:
                    code *= base
                    code += row + 1
            return np.maximum(*codes) * base**self.width + np.minimum(*codes)
        digits = np.zeros((2, left.shape[1], self.width), dtype=">u4")
        digits[0, :, : len(left)], digits[1, :, : len(right)] = left.T + 1, right.T + 1
        first, second = digits.view(f"S{4 * self.width}")[..., 0]
        ordered = np.where((first < second)[None, :, None], digits[::-1], digits).astype(">u4")
        joined = np.ascontiguousarray(ordered.transpose(1, 0, 2)).reshape(-1, 2 * self.width)
        return joined.view(f"S{8 * self.width}").ravel()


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
