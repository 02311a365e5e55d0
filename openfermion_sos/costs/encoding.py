"""The normalisation ``λ`` of the block encoding of each generator in a block.

A generator is written as a linear combination of unitaries, and ``λ`` is the 1-norm of that
combination, so ``λ ≥ ‖O‖``. With the Majorana operators ``γ`` and ``ξ``:

    part                                  unitaries                               adds to λ
    Σ x_p γ_p, and the same in ξ          one rotated Majorana operator           ‖x‖₂
    Σ M_pq γ_p ξ_q                        a rotated pair for each singular value  ‖M‖₁
    ½ Σ A_pq γ_p γ_q, and the same in ξ   a rotated pair for every two of them    ‖A‖₁ / 2
    the constant, and longer products     the product itself                      |coefficient|

Each line is the nuclear norm of a matrix that is linear in the generator. Generators that share
bases have a rotated pair for each basis and spin instead.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from openfermion_sos.costs.circuit.tables import chunks, ranks_of, shape_of
from openfermion_sos.costs.majorana import majorana_expansion
from pyscf_sos import Certificate
from pyscf_sos.backend import Array
from pyscf_sos.polynomials import Polynomials


@dataclass(frozen=True)
class _Matrices:
    """Matrices of one shape. The k-th adds ``weights[k, c]`` times its norm to ``λ_c``."""

    elements: sparse.csr_array
    shape: tuple[int, int]
    symmetric: bool
    weights: Array

    def of(self, factor: Array) -> Array:
        flat = np.ascontiguousarray((self.elements @ factor.T).T)
        return flat.reshape(len(factor), len(self.weights), *self.shape)

    def norms(self, factor: Array) -> Array:
        matrices = self.of(factor)
        if self.shape[1] == 1:
            return np.linalg.norm(matrices, axis=(2, 3))
        if self.symmetric:
            return np.abs(np.linalg.eigvalsh(matrices)).sum(axis=2)
        return np.linalg.svd(matrices, compute_uv=False).sum(axis=2)


class Encoding:
    """Prices ``O = Σ_i factor[k, i] * component[i]`` for any factor."""

    def __init__(self, components: Sequence[Polynomials]) -> None:
        self._count = len(components)
        self._groups: list[_Matrices] = []
        # The members of a multiplet share their matrices up to a scale, so each is kept once.
        distinct: dict[tuple[tuple[int, int], bool], dict[bytes, tuple[sparse.csr_array, Array]]]
        distinct = defaultdict(dict)
        for unit, component in zip(np.eye(self._count), components):
            products, coefficients = majorana_expansion(component)
            degree = (products >= 0).sum(axis=1)
            if len(plain := np.flatnonzero((degree == 0) | (degree > 2))):
                weights = np.tile(unit, (len(plain), 1))
                self._groups.append(_Matrices(coefficients[plain], (1, 1), True, weights))
            for weight, *entries in _rotatable_parts(products, coefficients):
                for block in _diagonal_blocks(*entries):
                    kind, key, scale, elements = _canonical(*block, component.count)
                    _, weights = distinct[kind].setdefault(key, (elements, np.zeros(self._count)))
                    weights += weight * scale * unit
        for kind, found in distinct.items():
            maps, rows = zip(*found.values())
            self._groups.append(_Matrices(sparse.vstack(maps, "csr"), *kind, np.array(rows)))

    def lambdas(self, factor: Array) -> Array:
        """``λ``, with a row for each row of the factor and a column for each component."""
        result = np.zeros((len(factor), self._count))
        for rows in chunks(len(factor), 1 + sum(group.elements.shape[0] for group in self._groups)):
            for group in self._groups:
                result[rows] += group.norms(factor[rows]) @ group.weights
        return result

    def normalization(self, factor: Array) -> float:
        """``½ Σ λ²``."""
        return 0.5 * float(np.square(self.lambdas(factor)).sum())

    def smoothed(self, factor: Array, width: float) -> tuple[Array, Array, float]:
        """Each row's ``½ Σ λ²`` after smoothing, its gradient, and the total without smoothing.

        A singular value ``s`` counts as ``√(s² + width² m)``, with ``m`` the mean of ``s²`` over
        its row, so that large and small generators are smoothed alike.
        """
        matrices = [group.of(factor) for group in self._groups]
        spectra = [_right_singular(matrix) for matrix in matrices]
        share = width**2 / sum(squares[0].size for squares, _ in spectra)
        floor = share * np.sum([squares.sum(axis=(1, 2)) for squares, _ in spectra], 0) + 1e-200
        smooth = [np.sqrt(squares + floor[:, None, None]) for squares, _ in spectra]
        lambdas = sum(s.sum(axis=2) @ group.weights for s, group in zip(smooth, self._groups))
        exact = sum(np.sqrt(s).sum(axis=2) @ g.weights for (s, _), g in zip(spectra, self._groups))

        slopes = [(lambdas @ g.weights.T)[..., None] / s for s, g in zip(smooth, self._groups)]
        through_floor = share * sum(slope.sum(axis=(1, 2), keepdims=True) for slope in slopes)
        gradient = np.zeros_like(factor)
        for group, matrix, (_, axes), slope in zip(self._groups, matrices, spectra, slopes):
            image = (matrix @ axes * (slope + through_floor)[:, :, None, :]) @ axes.swapaxes(2, 3)
            gradient += image.reshape(len(factor), -1) @ group.elements
        return 0.5 * np.square(lambdas).sum(axis=1), gradient, 0.5 * float(np.square(exact).sum())


def block_lambdas(certificate: Certificate) -> list[Array]:
    """``λ`` by row and component for each block, with the spin-free generators first."""
    density, shared = certificate.density, []
    if density is not None and density.bases is not None:
        lambdas = [ranks.lambdas() for ranks in ranks_of(density, shape_of(density))]
        shared = [np.vstack(lambdas).reshape(-1, 1)]
        certificate = replace(certificate, density=None)
    blocks = certificate.expanded().squares
    return shared + [Encoding(block.components).lambdas(block.factor) for block in blocks]


def _right_singular(matrices: Array) -> tuple[Array, Array]:
    """The squared singular values and right singular vectors, at less cost than an SVD."""
    gram = matrices.swapaxes(2, 3) @ matrices
    if gram.shape[3] == 1:
        return gram[..., 0], np.ones_like(gram)
    squares, axes = np.linalg.eigh(gram)
    return np.maximum(squares, 0), axes


def _rotatable_parts(
    products: Array, coefficients: sparse.csr_array
) -> Iterator[tuple[float, Array, Array, Array, Array]]:
    """The weight of each of ``x``, ``M`` and ``A``, and its rows, columns, owners and values."""
    entries = coefficients.tocoo()
    first, second, third = products[entries.row, :3].T
    owner, value, p, q = entries.col, entries.data, first >> 1, second >> 1
    linear, quadratic = (first >= 0) & (second < 0), (second >= 0) & (third < 0)
    for flavour in (0, 1):
        k = linear & (first % 2 == flavour)
        yield 1.0, p[k], 0 * p[k], owner[k], value[k]
        k = quadratic & (first % 2 == flavour) & (second % 2 == flavour)
        upper, lower = (p[k], q[k], owner[k], value[k]), (q[k], p[k], owner[k], -value[k])
        rows, columns, owners, values = map(np.concatenate, zip(upper, lower))
        yield 0.5, rows, columns, owners, values
    k = quadratic & (first % 2 != second % 2)
    swap = first % 2 == 1
    rows, columns = np.where(swap, q, p), np.where(swap, p, q)
    yield 1.0, rows[k], columns[k], owner[k], np.where(swap, -value, value)[k]


def _diagonal_blocks(
    rows: Array, columns: Array, owner: Array, value: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Split a matrix where spin, point group or distance leave its parts unconnected."""
    if not len(rows):
        return
    size = max(rows.max(), columns.max()) + 1
    graph = sparse.coo_array((np.ones(len(rows)), (rows, size + columns)), shape=(2 * size,) * 2)
    label = connected_components(graph, directed=False)[1][rows]
    for k in (label == block for block in np.unique(label)):
        i, j = (np.unique(index[k], return_inverse=True)[1] for index in (rows, columns))
        yield i, j, owner[k], value[k]


def _canonical(
    rows: Array, columns: Array, owner: Array, value: Array, count: int
) -> tuple[tuple[tuple[int, int], bool], bytes, float, sparse.csr_array]:
    """A tall form that a matrix shares with its multiples and its transpose.

    Returns its shape and whether it is symmetric, a key, the scale, and the map to its elements.
    """
    forms = []
    for i, j in ((rows, columns), (columns, rows)):
        height, width = int(i.max()) + 1, int(j.max()) + 1
        if height >= width:
            order = np.lexsort((j, i, owner))
            scale = value[order][np.abs(value[order]).argmax()]
            entries = (value[order] / scale, ((i * width + j)[order], owner[order]))
            key = np.vstack([entries[0], *entries[1]]).tobytes()
            forms.append((key, (height, width), scale, entries))
    key, shape, scale, entries = min(forms, key=lambda form: form[0])
    symmetric = len(forms) == 2 and forms[0][0] == forms[1][0] and forms[0][2] == forms[1][2]
    elements = sparse.csr_array(entries, shape=(shape[0] * shape[1], count))
    return (shape, symmetric), key, abs(scale), elements
