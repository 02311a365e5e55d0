"""Finds a lattice among the symmetries of the sites, and waves in which its integrals are real.

The translations are an abelian group that fixes no site. An inversion reverses each of them. With
complex conjugation it keeps every momentum, and the waves are chosen so that it keeps each wave.
Without an inversion, or with complex integrals in the sites, the bands have any phases.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.integrals.lattice import Lattice, Symmetry
from pyscf_sos.typing import Array

_ATTEMPTS, _CANDIDATES = 12, 64
#: Maps are taken to commute if they do so on about this many sites.
_PROBES = 7
#: Levels are split by this share of their spread, so that degenerate waves have parities.
_SPLITTING = 1e-3
#: It has no simple relation to the eigenvalues that it mixes.
_GENERIC = 0.7390851332


@dataclass(frozen=True)
class _Maps:
    """As permutations of ``2n`` points: ``2p`` is orbital ``p``, and ``2p + 1`` its negative."""

    points: Array

    @classmethod
    def of(cls, maps: Symmetry) -> _Maps:
        own = 2 * maps.images.astype(np.int32) + (maps.signs < 0)
        return cls(np.stack([own, own ^ 1], axis=-1).reshape(len(own), -1))

    def orders(self) -> Array:
        """That of each map whose cycles of orbitals are all equally long, and else zero."""
        images = self.points[:, ::2] >> 1
        orders, open_rows, power = np.zeros(len(images), int), np.arange(len(images)), images
        for order in range(1, images.shape[1] + 1):
            fixed = power == np.arange(images.shape[1])
            orders[open_rows[fixed.all(axis=1)]] = order
            going = ~fixed.any(axis=1)
            open_rows = open_rows[going]
            power = np.take_along_axis(images[open_rows], power[going], axis=1)
        return orders


def find_lattice(maps: Symmetry, h1: Array, is_complex: bool) -> Lattice | None:
    """The one with the most cells and then the largest point group, if an axis has more than two.

    Its bands diagonalise ``h1``. Its axes follow the largest hoppings, if those can be axes.
    """
    group, rng = _Maps.of(maps), np.random.default_rng(0)
    orders = group.orders()
    if orders.max() <= 2:
        return None
    best: Lattice | None = None
    merit = (0.0, 0, 0)
    for attempt in range(_ATTEMPTS):
        translations = _commuting(group.points[orders > 1], orders[orders > 1], rng, attempt)
        axes = _axes(translations, np.abs(h1))
        normalisers = _normalisers(group.points, translations, axes)
        inversion = None if is_complex else _inversion(normalisers, axes)
        # Complex blocks take as long as real ones with half the cells.
        cells = len(translations) * (1.0 if inversion is not None else 0.5)
        own = cells, len(normalisers), -len(axes)
        if own <= merit or (lattice := _cells(axes)) is None or max(lattice.shape) <= 2:
            continue
        if inversion is None:
            bands = _complex_bands(lattice, h1)
        else:
            bands = _real_bands(lattice, inversion, _mirror(normalisers, inversion, axes), h1)
        best, merit = replace(lattice, bands=bands), own
        if (len(translations), own[1]) == (len(h1), len(maps)) and min(lattice.shape) > 2:
            break
    return best


def _normalisers(maps: Array, translations: Array, axes: list[Array]) -> Array:
    """The maps that turn translations into translations. They make up the point group."""
    known = np.full((maps.shape[1] // 2,) * 2, -1, dtype=maps.dtype)
    known[translations[:, 0] >> 1] = translations[:, ::2] >> 1
    for axis in axes:
        images = maps[:, ::2] >> 1
        conjugates = np.empty_like(images)
        np.put_along_axis(conjugates, images, images[:, axis[::2] >> 1], axis=1)
        maps = maps[(known[conjugates[:, 0]] == conjugates).all(axis=1)]
    return maps


def _commuting(candidates: Array, orders: Array, rng: np.random.Generator, attempt: int) -> Array:
    """A group that fixes no site. A translation commutes with more maps than a glide does."""
    group = np.arange(candidates.shape[1], dtype=candidates.dtype)[None]
    probes = rng.integers(candidates.shape[1], size=_PROBES)
    while len(candidates):
        # Later attempts look at fewer, and so try other groups.
        tried = rng.permutation(len(candidates))[: _CANDIDATES >> attempt % 6]
        seen = candidates[:, probes]
        shared = [
            (g[seen] == candidates[:, g[probes]]).all(axis=1).sum() for g in candidates[tried]
        ]
        scores = np.multiply(shared, np.where(orders[tried] > 2, 1.0, 0.1))
        chosen = tried[np.lexsort((orders[tried], scores))[-1]]
        element, larger = candidates[chosen], _joined(group, candidates[chosen])
        if larger is None:
            kept = np.arange(len(candidates)) != chosen
        else:
            group = larger
            kept = (element[candidates] == candidates[:, element]).all(axis=1)
            kept &= ~np.isin(candidates[:, 0] >> 1, group[:, 0] >> 1)
        candidates, orders = candidates[kept], orders[kept]
    return group


def _joined(group: Array, element: Array) -> Array | None:
    """The group that both generate, up to its sign, unless it fixes a site."""
    cosets, power = [group], element
    while not (known := group[:, 0] >> 1 == power[0] >> 1).any():
        cosets.append(power[group])
        power = element[power]
    joined = np.vstack(cosets)
    closes = np.ptp(group[known][0] ^ power) == 0
    return joined if closes and not (joined[1:] >> 1 == joined[0] >> 1).any() else None


def _axes(translations: Array, closeness: Array) -> list[Array]:
    """Independent generators. Those of the highest orders always are such."""
    orders, reached = _Maps(translations).orders(), translations[:, 0] >> 1
    near = -np.round(closeness[0, reached] / (closeness.max() or 1.0), 6)
    for keys in ((reached, near), (reached, near, -orders)):
        axes, group = [], translations[:1]
        for k in np.lexsort(keys):
            larger = _joined(group, translations[k]) if orders[k] > 1 else None
            if larger is not None and len(larger) == orders[k] * len(group):
                axes.append(translations[k])
                group = larger
        if len(group) == len(translations):
            break
    return axes[::-1]


def _cells(axes: list[Array]) -> Lattice | None:
    """With no bands yet. ``None`` if a translation's full turn has no single sign."""
    if not axes:
        return None
    points, turns = np.arange(0, len(axes[0]), 2), []
    for axis in axes[::-1]:
        layers = [points]
        while (last := axis[layers[-1]]).flat[0] >> 1:
            layers.append(last)
        if np.ptp(last ^ points):
            return None
        turns.append(int(last.flat[0]))
        points = np.array(layers)
    orbits = points.reshape(-1, points.shape[-1]) >> 1
    points = points[..., orbits.min(axis=0) == orbits[0]]
    signs = np.empty(points.size, dtype=np.int64)
    signs[points >> 1] = 1 - 2 * (points & 1)
    antiperiodic = np.array(turns[::-1])
    return Lattice(sites=points >> 1, signs=signs, antiperiodic=antiperiodic, bands=np.zeros(0))


def _inversion(maps: Array, axes: list[Array]) -> Array | None:
    """Only maps that keep its centre give the waves real signs, so it commutes with the most."""
    found, images = maps, maps[:, ::2] >> 1
    for axis in axes:
        found = found[_reverse(found, axis)]
    if not len(found := _involutions(found)):
        return None
    probes = np.arange(0, images.shape[1], 1 + images.shape[1] // _PROBES)
    seen = images[:, probes]
    shared = [(g[seen] == images[:, g[probes]]).all(axis=1).sum() for g in found[:, ::2] >> 1]
    return found[np.argmax(shared)]


def _mirror(maps: Array, inversion: Array, axes: list[Array]) -> Array:
    """One through the inversion's centre, or else the identity."""
    found = _involutions(maps[(inversion[maps] == maps[:, inversion]).all(axis=1)])
    keeps = np.all([(axis[found] == found[:, axis]).all(axis=1) for axis in axes], axis=0)
    reverses = np.all([_reverse(found, axis) for axis in axes], axis=0)
    return next(iter(found[~(keeps | reverses)]), maps[0])


def _reverse(maps: Array, translation: Array) -> Array:
    """Whether each does."""
    return (translation[maps[:, translation]] == maps).all(axis=1)


def _involutions(maps: Array) -> Array:
    return maps[(np.take_along_axis(maps, maps, axis=1) == np.arange(maps.shape[1])).all(axis=1)]


def _applied(points: Array, columns: Array) -> Array:
    """The images of vectors over the orbitals, under a map that is its own inverse."""
    return (1 - 2 * (points[::2, None] & 1)) * columns[points[::2] >> 1]


def _plain_waves(lattice: Lattice) -> Array:
    """Each on one site of a cell."""
    unit = np.eye(lattice.sites.shape[-1], dtype=complex)
    return replace(lattice, bands=np.tile(unit, (len(lattice.cells), 1, 1))).waves


def _complex_bands(lattice: Lattice, h1: Array) -> Array:
    waves = np.array(np.hsplit(_plain_waves(lattice), len(lattice.cells)))
    return np.linalg.eigh(waves.conj().swapaxes(1, 2) @ h1 @ waves)[1]


def _real_bands(lattice: Lattice, inversion: Array, mirror: Array, h1: Array) -> Array:
    """The waves of ``−k`` are the conjugates of those of ``k``, which makes that a symmetry."""
    cells, size = lattice.cells, lattice.sites.shape[-1]
    plain = _plain_waves(lattice)
    opposite = np.ravel_multi_index((-cells - lattice.antiperiodic).T, lattice.shape, mode="wrap")
    bands = np.empty((len(cells), size, size), dtype=complex)
    spread = np.abs(h1).max() or 1.0
    for k in np.flatnonzero(opposite >= np.arange(len(cells))):
        own = plain[:, k * size : (k + 1) * size]
        reversal = own.conj().T @ _applied(inversion, own.conj())
        # It is symmetric and unitary, so its real and imaginary parts commute.
        vectors = np.linalg.eigh(reversal.real + _GENERIC * reversal.imag)[1]
        phases = np.einsum("am,ab,bm->m", vectors, reversal, vectors)
        roots = np.sqrt(phases / np.abs(phases) * np.exp(-0.1j)) * np.exp(0.05j)
        fixed = vectors * roots
        waves = own @ fixed
        inverted = _applied(inversion, waves)
        # Those of these maps that keep the momentum commute with h1, and the others add nothing.
        parities = inverted + _GENERIC * _applied(mirror, waves + _GENERIC * inverted)
        levels = (waves.conj().T @ (h1 @ waves + _SPLITTING * spread * parities)).real
        mixing = np.linalg.eigh(levels)[1]
        mixing *= np.sign(_GENERIC ** np.arange(size) @ mixing + 1e-30)
        bands[opposite[k]], bands[k] = (fixed @ mixing).conj(), fixed @ mixing
    return bands
