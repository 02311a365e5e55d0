"""The permutations of orbitals, with signs, that keep some integrals.

Pairs of orbitals are coloured by what the integrals say of them, and the colours refined as by
Weisfeiler and Leman. A few orbitals, the base, then tell all others apart, and their images fix a
permutation. The search finds generators for the stabiliser of each part of the base.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.typing import Array

#: Invariants that differ by less than this share of the largest are one colour.
_SAME_COLOUR = 1e-9
_MOST_NODES, _MOST_TRIALS = 20_000, 200
#: The integrals for each orbital from which signs are found, and how often more may be added.
_SIGN_SAMPLE, _SIGN_ROUNDS = 8, 6
#: A sign is read only from an integral of at least this share of the largest.
_SIGNIFICANT = 1e-7
_HASH = np.uint64(0x9E3779B97F4A7C15)

Map = tuple[Array, Array]


@dataclass(frozen=True, kw_only=True)
class Automorphisms:
    """``deviation`` bounds the norm of what any of the maps changes. The identity comes first."""

    maps: Symmetry
    deviation: float


def automorphisms(
    h1s: Array, eris: Sequence[SparseTensor], classes: Array, tolerance: float, most: int
) -> Automorphisms:
    """A group of up to ``most`` maps, whose generators change a norm of at most ``tolerance``.

    Pairs of orbitals that share one of the ``classes`` keep doing so. Maps that differ only in
    their signs count as one.
    """
    search = _Search(_Integrals(h1s, eris, classes, tolerance))
    norb = h1s.shape[-1]
    found = Automorphisms(maps=Symmetry.trivial(norb), deviation=0.0)
    generators: list[Map] = []
    worst = 0.0
    for image, signs, deviation in search.generators():
        generators.append((image, signs))
        if (closed := _closure(generators, search.base, most)) is None:
            break
        worst = max(worst, deviation)
        found = Automorphisms(maps=closed[0], deviation=closed[1] * worst)
    return found


def colours_of(values: Array) -> Array:
    """Numbers from zero that are equal for values which differ only by rounding."""
    order = np.argsort(values, axis=None)
    steps = np.diff(values.ravel()[order]) > _SAME_COLOUR * np.abs(values).max()
    colours = np.empty(values.size, dtype=np.int64)
    colours[order] = np.append(0, np.cumsum(steps))
    return colours.reshape(values.shape)


def _closure(generators: list[Map], base: list[int], most: int) -> tuple[Symmetry, int] | None:
    """The group, and the most generators that an element needs."""
    start = Symmetry.trivial(len(generators[0][0]))
    layers, seen = [(start.images.astype(np.int32), start.signs)], {tuple(base)}
    while len(layers[-1][0]):
        last_images, last_signs = layers[-1]
        images = np.vstack([image.astype(np.int32)[last_images] for image, _ in generators])
        signs = np.vstack([last_signs * sign[last_images] for _, sign in generators])
        places = {key: k for k, key in enumerate(map(tuple, images[:, base].tolist()))}
        new = sorted(k for key, k in places.items() if key not in seen)
        seen.update(places)
        if len(seen) > most:
            return None
        layers.append((images[new], signs[new]))
    images, signs = map(np.vstack, zip(*layers))
    return Symmetry(images=images, signs=signs), len(layers) - 2


class _Integrals:
    def __init__(
        self, h1s: Array, eris: Sequence[SparseTensor], classes: Array, tolerance: float
    ) -> None:
        self._h1s, self._eris, self._classes, self._tolerance = h1s, eris, classes, tolerance
        self._rng, self.norb = np.random.default_rng(0), h1s.shape[-1]
        self._samples = [self._sample(v, abs(v.values)) for v in eris]

    def colours(self) -> Array:
        """Of the pairs, such that no map changes them. Those of the diagonal are its own."""
        n, (p, q) = self.norb, np.indices((self.norb,) * 2)
        sizes = [abs(v.matrix) for v in self._eris]
        features = [np.eye(n), *(np.where(p == q, h.real, np.abs(h)) for h in self._h1s)]
        features += [v.at(*at).real for v in self._eris for at in ((p, p, q, q), (p, q, q, p))]
        colours, count = self._mixed(features), 0
        while count <= colours.max():
            count = colours.max() + 1
            own, left, right, other = self._rng.random((4, count))[:, colours]
            features = [own, own.T, left @ right, np.eye(n)]
            features.append(np.bincount(self._classes.ravel(), other.ravel())[self._classes])
            features += [(size @ other.ravel()).reshape(n, n) for size in sizes]
            colours = self._mixed(features)
        return colours

    def _mixed(self, features: list[Array]) -> Array:
        weights = 1 + self._rng.random(len(features))
        scaled = (w * f / (np.abs(f).max() or 1.0) for w, f in zip(weights, features))
        return colours_of(np.sum(list(scaled), axis=0))

    def _sample(self, tensor: SparseTensor, sizes: Array) -> tuple[Array, Array]:
        """The orbitals and the values of some integrals, among those of the larger ``sizes``."""
        places = np.flatnonzero(sizes > _SIGNIFICANT * sizes.max(initial=0.0))
        places = self._rng.choice(places, min(_SIGN_SAMPLE * self.norb, len(places)), replace=False)
        return np.array(tensor.indices(places)), tensor.values[places]

    def completed(self, image: Array) -> tuple[Array, float] | None:
        """The signs with which a permutation keeps the integrals, and the norm of the change."""
        moved = self._classes[image][:, image]
        renamed = np.zeros(self._classes.max() + 1, dtype=moved.dtype)
        renamed[self._classes] = moved
        if (renamed[self._classes] != moved).any():
            return None
        parities, h1s = _Parities(), self._h1s[:, image][:, :, image]
        spin, *hops = np.nonzero(np.abs(self._h1s) > _SIGNIFICANT * np.abs(self._h1s).max())
        if not parities.add(np.array(hops), (self._h1s * h1s.conj()).real[(spin, *hops)]):
            return None
        samples = self._samples
        for _ in range(_SIGN_ROUNDS):
            for tensor, (orbitals, values) in zip(self._eris, samples):
                if not parities.add(orbitals, (values * tensor.at(*image[orbitals]).conj()).real):
                    return None
            signs = parities.solution(self.norb)
            changes, size = changes_by(image, signs, self._h1s, self._eris)
            if size <= self._tolerance:
                return signs, size
            failed = [self._sample(change, abs(change.values))[0] for change in changes]
            samples = [(at, tensor.at(*at)) for tensor, at in zip(self._eris, failed)]
        return None


def changes_by(
    image: Array, signs: Array, h1s: Array, eris: Sequence[SparseTensor]
) -> tuple[list[SparseTensor], float]:
    """What a map changes in each two-body array, and a bound on the norm of all that it changes."""
    changes = [_change(tensor, image, signs) for tensor in eris]
    one_body = np.abs(np.outer(signs, signs) * h1s[:, image][:, :, image] - h1s).sum()
    return changes, float(one_body + 2 * sum(np.abs(change.values).sum() for change in changes))


def _change(tensor: SparseTensor, image: Array, signs: Array) -> SparseTensor:
    pairs, factors = (
        np.add.outer(tensor.norb * image, image).ravel(),
        np.outer(signs, signs).ravel(),
    )
    rows = tensor.matrix[pairs]
    columns = np.argsort(pairs).astype(rows.indices.dtype)[rows.indices]
    values = rows.data * np.repeat(factors, np.diff(rows.indptr)) * factors[columns]
    moved = sparse.csr_array((values, columns, rows.indptr), rows.shape)
    return SparseTensor(tensor.norb, moved - tensor.matrix)


class _Parities:
    """Equations for products of signs. Bit 0 is the product, and bit ``p + 1`` a sign."""

    def __init__(self) -> None:
        self._rows: dict[int, int] = {}

    def add(self, orbitals: Array, products: Array) -> bool:
        """A column of orbitals for each product. Returns whether there is still a solution."""
        for own, product in zip(orbitals.T.tolist(), products.tolist()):
            row = int(product < 0)
            for orbital in own:
                row ^= 2 << orbital
            while (top := row.bit_length()) in self._rows:
                row ^= self._rows[top]
            if row == 1 or not product:
                return False
            if row:
                self._rows[top] = row
        return True

    def solution(self, norb: int) -> Array:
        bits = 1
        for top, row in sorted(self._rows.items()):
            bits |= (row & bits).bit_count() % 2 << top - 1
        return np.array([1 - 2 * (bits >> p + 1 & 1) for p in range(norb)], dtype=np.int8)


class _Search:
    """An orbital's label is a hash of its colours with the part of the base that is placed."""

    def __init__(self, integrals: _Integrals) -> None:
        self._integrals, self._nodes, self._trials = integrals, 0, 0
        self._colours = integrals.colours().astype(np.uint64)
        self._labels, self.base = [self._colours.diagonal()], list[int]()
        while True:
            _, first, counts = np.unique(self._labels[-1], return_index=True, return_counts=True)
            if counts.max() == 1:
                break
            self.base.append(int(first[counts == counts.max()].min()))
            self._labels.append(self._refined(self._labels[-1], self.base[-1]))
        self._sorted = [np.sort(labels) for labels in self._labels]

    def _refined(self, labels: Array, orbital: int) -> Array:
        return (labels ^ labels >> np.uint64(29)) * _HASH + self._colours[orbital]

    def generators(self) -> Iterator[tuple[Array, Array, float]]:
        """Those that fix the most of the base come first."""
        images: list[Array] = []
        for level, orbital in reversed(list(enumerate(self.base))):
            labels, settled = self._labels[level], _orbit(orbital, images)
            for target in np.flatnonzero(labels == labels[orbital]).tolist():
                if target in settled:
                    continue
                found = self._extended(level + 1, self._refined(labels, target))
                if found is not None:
                    images.append(found[0])
                    yield found
                settled |= _orbit(orbital, images) | _orbit(target, images)

    def _extended(self, level: int, labels: Array) -> tuple[Array, Array, float] | None:
        self._nodes += 1
        if self._nodes > _MOST_NODES or self._trials > _MOST_TRIALS:
            return None
        if not np.array_equal(np.sort(labels), self._sorted[level]):
            return None
        if level < len(self.base):
            targets = np.flatnonzero(labels == self._labels[level][self.base[level]])
            found = (
                self._extended(level + 1, self._refined(labels, one)) for one in targets.tolist()
            )
            return next(filter(None, found), None)
        image = np.empty(len(labels), dtype=np.int64)
        image[np.argsort(self._labels[-1])] = np.argsort(labels)
        if not np.array_equal(self._colours[image][:, image], self._colours):
            return None
        self._trials += 1
        completed = self._integrals.completed(image)
        return completed and (image, *completed)


def _orbit(orbital: int, images: list[Array]) -> set[int]:
    orbit, new = set[int](), {orbital}
    while new:
        orbit |= new
        new = {int(image[one]) for image in images for one in new} - orbit
    return orbit
