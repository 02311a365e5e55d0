"""Orbitals that show a point group which the given ones hide, found from the integrals alone.

A matrix made from the integrals and from nothing else commutes with every symmetry, so its
eigenspaces belong to irreps. Where they are degenerate, one vector is fixed in a direction of high
symmetry, and its field splits the other spaces in the same way. Nothing is proven here: the labels
of the new orbitals are found, and what breaks them is charged, as for any others.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import root
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax

from pyscf_sos.integrals.rounding import largest
from pyscf_sos.typing import Array

#: Relative to a matrix's size: closer eigenvalues are degenerate, and smaller elements zero.
_DEGENERATE, _ZERO, _CLEAN = 1e-6, 1e-9, 1e-12
_SHARPNESS = 3.0
#: Without multiplets, with pairs, and with larger ones.
_ATTEMPTS = (1, 10, 24)
_LARGEST_MULTIPLET = 9

#: Orthonormal columns that span each of some orthogonal spaces.
Spaces = list[Array]


def symmetric_orbitals(h1s: Array, eris: list[Array], labels: Array, exact: bool) -> Array | None:
    """Orbitals that seem to fall into more classes than ``labels`` has, if there are any.

    Unless those labels are ``exact``, the search starts without them, and so loses their noise.
    """
    search, identity = _Search(h1s, eris), np.eye(len(labels))
    given = [identity[:, labels == label] for label in np.unique(labels)]
    spaces = search.refined(given if exact else [identity])
    multiplet = np.repeat(np.arange(len(spaces)), [space.shape[1] for space in spaces])
    largest_multiplet = max(space.shape[1] for space in spaces)
    best, least = None, (sum(space.shape[1] ** 2 for space in given), 0.0)
    for attempt in range(_ATTEMPTS[min(largest_multiplet, 3) - 1]):
        orbitals, place = search.split(spaces, localising=attempt % 2 == 1)
        classes, leak = search.classes(orbitals)
        if (crowding := int(np.square(np.bincount(classes)).sum()), leak) < least:
            best, least = orbitals, (crowding, leak)
        # No group does more for a pair than to split it, but a cubic one has rival subgroups.
        split = len(set(zip(multiplet[place], classes))) == len(labels)
        if split and largest_multiplet <= 2 and leak < _CLEAN:
            break
    return best


class _Search:
    """Random mixtures of the integrals, which have no symmetry but the Hamiltonian's."""

    def __init__(self, h1s: Array, eris: list[Array]) -> None:
        self._rng, self._norb = np.random.default_rng(0), h1s.shape[-1]
        self._one_body = np.tensordot(self._rng.uniform(1, 2, 2), h1s / (largest(h1s) or 1.0), 1)
        coupling, size = np.zeros_like(eris[0]), largest(*eris) or 1.0
        for eri in eris:
            coupling += eri / size * self._rng.uniform(1, 2)
            coupling += eri.transpose(0, 3, 2, 1) / size * self._rng.uniform(0.2, 0.4)
        self._coupling = coupling.reshape(self._norb**2, -1)

    def _fields(self, densities: Array) -> Array:
        fields = (densities.reshape(-1, self._norb**2) @ self._coupling).reshape(densities.shape)
        return fields + fields.swapaxes(-1, -2)

    def _invariant(self, spaces: Spaces) -> Array:
        """A random matrix that is kept by each symmetry which keeps these spaces."""
        orbitals = np.hstack(spaces)
        weights = np.repeat(self._rng.normal(size=len(spaces)), [s.shape[1] for s in spaces])
        matrix = self._one_body + self._fields(orbitals * weights @ orbitals.T)
        matrix /= largest(matrix) or 1.0
        # Some multiplets split only in second order, as δ orbitals do in the field of a π orbital.
        return matrix + matrix @ (orbitals * np.cos(weights) @ orbitals.T) @ matrix

    def refined(self, spaces: Spaces) -> Spaces:
        """The finest spaces that the remaining symmetry allows."""
        count = 0
        while count < len(spaces) < self._norb:
            count, matrix = len(spaces), self._invariant(spaces)
            spaces = [part for space in spaces for part in _eigenspaces(matrix, space)]
        return spaces

    def split(self, spaces: Spaces, localising: bool) -> tuple[Array, Array]:
        """Break all degeneracy. Returns orbitals, each with a column of the space it came from."""
        start = np.hstack(spaces)
        while sizes := {space.shape[1] for space in spaces} & {*range(2, _LARGEST_MULTIPLET + 1)}:
            k = self._rng.choice([k for k, s in enumerate(spaces) if s.shape[1] == min(sizes)])
            direction = self._special_direction(spaces, spaces[k], localising)
            turned = spaces[k] @ np.linalg.qr(direction[:, None], mode="complete")[0]
            spaces = self.refined([*spaces[:k], turned[:, :1], turned[:, 1:], *spaces[k + 1 :]])
        orbitals = np.hstack(spaces)
        return orbitals, np.abs(start.T @ orbitals).argmax(axis=0)

    def classes(self, orbitals: Array) -> tuple[Array, float]:
        """The groups of orbitals that a random invariant couples, and the largest leak between."""
        matrix = orbitals.T @ self._invariant(np.hsplit(orbitals, self._norb)) @ orbitals
        classes = connected_components(np.abs(matrix) > _ZERO, directed=False)[1]
        return classes, largest(matrix[classes[:, None] != classes])

    def _special_direction(self, spaces: Spaces, space: Array, localising: bool) -> Array:
        """A stationary point of an invariant function of a vector's field. Axes are such points.

        The function is a quartic, which is blind to axes of high order. With ``localising`` it is
        a soft maximum of the eigenvalues, which feels the atoms.
        """
        size, orbitals = space.shape[1], np.hstack(spaces)
        products = np.einsum("pa,qb->abpq", space, space)
        products -= np.multiply.outer(np.eye(size), space @ space.T / size)
        fields = orbitals.T @ self._fields(products + products.swapaxes(0, 1)) @ orbitals
        if not localising:
            owner = np.repeat(np.arange(len(spaces)), [s.shape[1] for s in spaces])
            weights = self._rng.uniform(size=(len(spaces),) * 2)
            fields *= (weights + weights.T)[np.ix_(owner, owner)]
        fields = fields.reshape(size * size, -1) / (np.linalg.norm(fields) or 1.0)

        vector = np.linalg.qr(self._rng.normal(size=(size, 1)))[0][:, 0]
        first = (np.outer(vector, vector).ravel() @ fields).reshape(self._norb, -1)
        sharpness = _SHARPNESS * self._norb / (np.linalg.norm(first, 2) or 1.0)

        def pull(vector: Array) -> Array:
            field = np.outer(vector, vector).ravel() @ fields
            if localising:
                values, vectors = np.linalg.eigh(field.reshape(self._norb, -1))
                field = (vectors * softmax(sharpness * values) @ vectors.T).ravel()
            return (fields @ field).reshape(size, size)

        def unmet(vector: Array) -> Array:
            unit = vector / (length := np.linalg.norm(vector))
            slope = pull(unit) @ unit
            return slope + (length - 1 - unit @ slope) * unit

        for _ in range(10 if localising else 0):
            vector = np.linalg.eigh(pull(vector))[1][:, -1]
        if np.linalg.norm(unmet(vector)) > 1e-12:
            vector = root(unmet, vector, method="lm", tol=1e-15).x
        return vector


def _eigenspaces(matrix: Array, space: Array) -> Spaces:
    if space.shape[1] == 1:
        return [space]
    values, vectors = np.linalg.eigh(space.T @ matrix @ space)
    return np.hsplit(space @ vectors, np.flatnonzero(np.diff(values) > _DEGENERATE) + 1)
