"""Derives how far an inequality holds, by listing the electron counts that the target allows.

The counts of all groups commute with each other, and with ``Σ O†O`` within one group. So the term
is not negative on a state whose possible counts all have ``g ≥ 0``.
"""

from __future__ import annotations

import numpy as np

from pyscf_sos.certificate import Certificate, Inequality
from pyscf_sos.typing import Array
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, magnitudes


def shortfall(term: Inequality, certificate: Certificate, irreps: Array) -> float:
    """A bound on how far the term's expectation can fall below zero. ``irreps`` are the modes'."""
    sizes = np.bincount(term.groups, minlength=len(term.polynomial) - 1)
    counts = _all_counts(sizes, certificate)
    possible = _have_the_irrep(counts, term.groups, sizes, irreps, certificate)
    possible &= ~_are_excluded(counts, term.groups, sizes, certificate)
    norm = 1.0
    if term.factor is not None:
        group = term.groups[term.factor.any(axis=0).argmax()]
        possible &= counts[group] < sizes[group] if term.holes else counts[group] > 0
        norm = float(np.square(magnitudes(term.factor)).sum()) * (1 + EPSILON * term.factor.size)
    x = np.vstack([counts[:, possible], np.ones(np.count_nonzero(possible))])
    values = (x * (term.polynomial @ x)).sum(axis=0)
    values -= EPSILON * (2 * len(x) + 2) * (x * (magnitudes(term.polynomial) @ x)).sum(axis=0)
    return norm * -float(values.min(initial=0.0)) * (1 + 4 * EPSILON) + UNDERFLOW


def free_groups(sizes: Array, certificate: Certificate) -> Array:
    """All but the largest, if the number of electrons settles its count."""
    return np.argsort(-sizes)[certificate.sector != "fock" :]


def _all_counts(sizes: Array, certificate: Certificate) -> Array:
    """As columns."""
    free = free_groups(sizes, certificate)
    counts = np.zeros((len(sizes), int(np.prod(sizes[free] + 1))), dtype=np.int64)
    counts[free] = np.indices(tuple(sizes[free] + 1)).reshape(len(free), counts.shape[1])
    for last in np.setdiff1d(np.arange(len(sizes)), free):
        counts[last] = sum(certificate.nelec or ()) - counts.sum(axis=0)
        counts = counts[:, (counts[last] >= 0) & (counts[last] <= sizes[last])]
    return counts


def _have_the_irrep(
    counts: Array, groups: Array, sizes: Array, irreps: Array, certificate: Certificate
) -> Array:
    """A symmetry that flips whole groups fixes the parity of the electrons in those."""
    assert certificate.target is not None
    possible, wanted = np.ones(counts.shape[1], dtype=bool), certificate.target.irrep
    for symmetry in () if wanted is None else range(1, 8):
        odd = np.array([(symmetry & irrep).bit_count() % 2 for irrep in range(8)])
        flipped = np.bincount(groups, odd[irreps], len(sizes))
        if ((flipped == 0) | (flipped == sizes)).all():
            possible &= counts[flipped > 0].sum(axis=0) % 2 == odd[wanted]
    return possible


def _are_excluded(counts: Array, groups: Array, sizes: Array, certificate: Certificate) -> Array:
    """Counts that, within the sector, only the excluded determinant has."""
    assert certificate.inequalities is not None
    if (excluded := certificate.inequalities.excluded) is None:
        return np.zeros(counts.shape[1], dtype=bool)
    filled = np.bincount(groups, excluded, len(sizes))
    settled = (filled == 0) | (filled == sizes)
    alpha, beta, nelec = excluded[::2], excluded[1::2], certificate.nelec or (0, 0)
    singlet = certificate.sector == "spin" and nelec[0] == nelec[1]
    if singlet and np.count_nonzero(alpha > beta) == np.count_nonzero(alpha < beta) == 1:
        # Two open shells have one singlet, and that overlaps the determinant.
        for orbital in np.flatnonzero(alpha != beta):
            first, second = groups[2 * orbital : 2 * orbital + 2]
            settled[first] |= first == second and sizes[first] == 2
    return settled.all() & (counts == filled[:, None]).all(axis=0)
