"""The determinant that stands for the lowest state, when the second is asked for."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from pyscf_sos.relaxation.occupations import Occupations
from pyscf_sos.typing import Array

#: The open shells of a singlet are sought among so many orbitals.
_LIKELY_OPEN = 6


def leading_determinant(
    occupations: Occupations,
    sector: str,
    nelec: tuple[int, int] | None,
    spin_free: bool,
    irreps: Array,
    irrep: int | None,
) -> Array | None:
    """Whether each mode is filled. ``None`` if no one determinant has the moments' symmetry."""
    means = occupations.means
    if not spin_free:
        return _fullest_modes(means, sector, nelec)
    probabilities = occupations.probabilities()
    pairs = np.count_nonzero(means[::2] > 0.5) if sector == "fock" else sum(nelec or ()) / 2
    if pairs % 1:
        return None
    choices = [
        counts
        for counts in _configurations(probabilities, int(pairs), singlet=sector == "spin")
        if irrep in (None, np.bitwise_xor.reduce(irreps[counts == 1]))
    ]
    if not choices:
        return None
    counts = max(choices, key=lambda counts: np.choose(counts, probabilities.T).sum())
    determinant = np.repeat(counts == 2, 2)
    for spin, orbital in enumerate(np.flatnonzero(counts == 1)):
        determinant[2 * orbital + spin] = True
    return determinant


def weight_of(determinant: Array, occupations: Occupations, spin_free: bool) -> float:
    """An estimate from above: the least probability of an orbital's occupation in it."""
    counts = determinant[::2].astype(int) + determinant[1::2]
    probabilities = np.choose(counts, occupations.probabilities().T)
    if not spin_free:
        own = np.where(determinant, occupations.means, 1 - occupations.means)
        probabilities = np.append(probabilities, own)
    return float(np.clip(probabilities.min(), 0.0, 1.0))


def _fullest_modes(means: Array, sector: str, nelec: tuple[int, int] | None) -> Array:
    if sector == "fock" or nelec is None:
        return means > 0.5
    if sector == "n":
        return _largest(means, sum(nelec))
    return np.column_stack([_largest(means[spin::2], nelec[spin]) for spin in (0, 1)]).ravel()


def _largest(values: Array, count: int) -> Array:
    return np.argsort(np.argsort(-values, kind="stable")) < count


def _configurations(probabilities: Array, pairs: int, singlet: bool) -> Iterator[Array]:
    """The closed shell, and for a singlet those with two open shells."""
    fullness = probabilities[:, 2] - probabilities[:, 0]
    yield 2 * _largest(fullness, pairs)
    if singlet and 0 < pairs < len(fullness):
        for shells in combinations(np.argsort(-probabilities[:, 1])[:_LIKELY_OPEN], 2):
            is_open = np.isin(np.arange(len(fullness)), shells)
            yield is_open + 2 * _largest(np.where(is_open, -np.inf, fullness), pairs - 1)
