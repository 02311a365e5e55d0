"""The largest abelian group of charges that the nonzero integrals conserve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.typing import Array

#: So many integrals are taken at a time. Those that their group does not yet conserve come next.
_SAMPLE = 12
_LARGEST_LABEL = 2**28
#: The net change of each of an integral's orbitals.
_CHANGES = np.array([1, -1, 1, -1])


def conserved_charges(h1s: Array, eris: Sequence[SparseTensor], threshold: float) -> Charges | None:
    """Smaller integrals count as zero. ``None`` if the labels grow out of range."""
    rng, norb = np.random.default_rng(0), h1s.shape[-1]
    hops = np.abs(h1s).max(axis=0) > threshold
    group = _Quotient(norb)
    # One orbital joins at a time, which keeps the components few and the labels small.
    for top in range(norb):
        group.add_orbital(top)
        lower = np.flatnonzero(hops[top, :top])[:_SAMPLE]
        integrals = [np.column_stack([top + 0 * lower, lower, 0 * lower, 0 * lower])]
        integrals += [_up_to(top, tensor, threshold, rng) for tensor in eris]
        if not group.impose(np.vstack(integrals)):
            return None
    while len(broken := _broken(hops, eris, threshold, group.charges(), rng)):
        if not group.impose(broken):
            return None
    return group.charges()


def breaking_size(h1s: Array, eris: Sequence[SparseTensor], charges: Charges) -> float:
    """A bound on the norm of the terms that break the charges."""
    pairs = charges.of_pairs
    two_body = (np.abs(v.values[breaks(v, charges)]).sum() for v in eris)
    return float(np.abs(h1s[:, pairs != pairs[0, 0]]).sum() + 2 * sum(two_body))


def breaks(tensor: SparseTensor, charges: Charges) -> Array:
    """Whether each value does."""
    pairs, matrix = charges.of_pairs.astype(np.int32), tensor.matrix
    return np.repeat(pairs.ravel(), np.diff(matrix.indptr)) != pairs.T.ravel()[matrix.indices]


def _up_to(top: int, tensor: SparseTensor, threshold: float, rng: np.random.Generator) -> Array:
    """As rows, the orbitals of some integrals whose first and highest one is ``top``."""
    start, stop = tensor.matrix.indptr[[top * tensor.norb, top * tensor.norb + top + 1]]
    places = np.arange(start, stop)
    places = places[np.abs(tensor.values[places]) > threshold]
    p, q, r, s = orbitals = tensor.indices(places)
    telling = (np.maximum(r, s) <= top) & (p != q) & (p != s)
    return rng.permutation(np.transpose(orbitals)[telling])[:_SAMPLE]


def _broken(
    hops: Array,
    eris: Sequence[SparseTensor],
    threshold: float,
    charges: Charges,
    rng: np.random.Generator,
) -> Array:
    p, q = np.nonzero(hops & (charges.of_pairs != charges.of_pairs[0, 0]))
    found = [np.column_stack([p, q, p, p])[:_SAMPLE]]
    for tensor in eris:
        places = np.flatnonzero(breaks(tensor, charges) & (np.abs(tensor.values) > threshold))
        chosen = rng.choice(places, min(_SAMPLE, len(places)), replace=False)
        found.append(np.transpose(tensor.indices(chosen)))
    return np.vstack(found)


class _Quotient:
    """A product of cyclic groups, with a label in it for each orbital. Order 0 is the integers."""

    def __init__(self, norb: int) -> None:
        self._labels, self._orders = (
            np.zeros((norb, 0), dtype=np.int64),
            np.zeros(0, dtype=np.int64),
        )

    def charges(self) -> Charges:
        return Charges.of_orders(self._labels, self._orders)

    def add_orbital(self, orbital: int) -> None:
        self._labels = np.column_stack([self._labels, np.arange(len(self._labels)) == orbital])
        self._orders = np.append(self._orders, 0)

    def impose(self, integrals: Array) -> bool:
        """Make these neutral. Returns whether the labels are still in range."""
        changes = _CHANGES @ self._labels[integrals]
        relations = np.vstack([np.diag(self._orders), changes])
        relations = relations[relations.any(axis=1)]
        table = np.vstack([relations, self._labels])
        if not _diagonalise(table, len(relations)):
            return False
        orders = np.zeros_like(self._orders)
        found = np.abs(table[: len(relations)].diagonal())
        orders[: len(found)] = found
        labels = table[len(relations) :]
        labels = np.where(orders > 0, labels % np.maximum(orders, 1), labels)
        self._labels, self._orders = labels[:, orders != 1], orders[orders != 1]
        return True


def _diagonalise(table: Array, count: int) -> bool:
    """Euclid's steps on the first ``count`` rows. Those on columns change the other rows too."""
    relations = table[:count]
    for k in range(min(relations.shape)):
        while (rest := np.abs(relations[k:, k:])).any():
            i, j = divmod(int(np.where(rest, rest, 2**62).argmin()), rest.shape[1])
            relations[[k, k + i]] = relations[[k + i, k]]
            table[:, [k, k + j]] = table[:, [k + j, k]]
            pivot = relations[k, k]
            relations[k + 1 :] -= np.outer(relations[k + 1 :, k] // pivot, relations[k])
            table[:, k + 1 :] -= np.outer(table[:, k], relations[k, k + 1 :] // pivot)
            if np.abs(table).max() > _LARGEST_LABEL:
                return False
            if not (relations[k + 1 :, k].any() or relations[k, k + 1 :].any()):
                break
    return True
