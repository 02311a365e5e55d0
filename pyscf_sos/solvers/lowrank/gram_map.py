"""The operator of a set of factors, and its transpose. All the ``k n⁵`` work is here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_sos.sdp.basis import Basis
from pyscf_sos.sdp.compiled import kernels
from pyscf_sos.sdp.products import (
    Gram,
    GramProducts,
    MatrixProducts,
    Product,
    RowCombination,
    SparseProduct,
    compact,
)
from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.lowrank.factors import Shapes, kind_of, squares
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.typing import Array


@dataclass(frozen=True, kw_only=True)
class Image:
    """The operator ``constant + coefficients·y``."""

    coefficients: Array
    constant: float


class GramMap:
    """Maps factors ``F`` to the operator ``Σ <X(y), F Fᵀ>``, and moments ``y`` to ``X(y) F``."""

    def __init__(self, panels: Panels, workers: Workers, dtype: type) -> None:
        self.panels, self.program, self.workers, self.dtype = panels, panels.program, workers, dtype
        self.count = len(self.program.cone.sizes)
        self._targets: Array = np.zeros(panels.from_targets.shape[1], dtype)
        self._to_targets = SparseProduct(panels.to_targets, workers)
        self._from_targets = SparseProduct(panels.from_targets, workers)
        self._moments = np.ones(panels.to_targets.shape[1])
        self._layout: _Layout | None = None

    def load(self, factors: Array, shapes: Shapes) -> None:
        """Make these the factors of the other methods."""
        if self._layout is None or self._layout.shapes != shapes:
            self._layout = None  # to free it first
            self._layout = _Layout(self.panels, shapes, self.workers, self.dtype)
        self._loaded.spread(factors, self._loaded.lines)
        self._loaded.conjugate(self._loaded.lines)

    @property
    def _loaded(self) -> _Layout:
        assert self._layout is not None
        return self._layout

    def image(self) -> Image:
        self._loaded.grams(self._loaded.lines, self._targets)
        operator = self._from_targets(self._targets)
        return Image(coefficients=operator[:-1], constant=float(operator[-1]))

    def products(self, y: Array | None) -> Array:
        """``X(y) F``. Without ``y``, that of the last call is used, unless ``image`` came since."""
        layout, panels = self._loaded, self.panels
        if y is not None:
            Vectors(self.workers).copy(y, self._moments[:-1])
            is_complex = panels.cone.is_complex
            self._to_targets.mirrored(self._moments, panels.places, is_complex, self._targets)
        layout.products(self._targets, layout.lines, layout.images)
        layout.conjugate(layout.images)
        return layout.collected()

    def gram_diagonals(self, centred: Basis) -> Array:
        """Of all that is added to the formed blocks' Gram matrices, in an unscaled basis."""
        layout = self._loaded

        def lengths(block: int, rows: Array) -> Array:
            signs = np.where(np.arange(rows.shape[1]) < layout.positive[block], 1, -1)
            return np.dot(squares(rows), signs.astype(self.dtype))

        panels = [layout.panel(layout.lines, block) for block in range(self.count)]
        diagonals = self.workers.map(lambda block: lengths(block, panels[block]), range(self.count))
        for group in centred.centred_groups():
            block, rows = self.program.cone.locate(group)
            unit = np.append(1.0, centred.centres[group[1:]]) @ panels[block][rows]
            diagonals[block][rows[:1]] = lengths(block, unit[None])
        return np.concatenate(diagonals, dtype=float)

    def sensitivities(self, weights: list[Array]) -> Array:
        """For each number in the factors, about the square of the change of the Gram matrices.

        The elements of those count with the products of two of their block's ``weights``.
        """
        layout = self._loaded

        def spread_out(block: int) -> None:
            out: Array = layout.panel(layout.images, block).view(self.dtype)
            if block >= self.count:
                out[:] = 0
                return
            weight: Array = weights[block].astype(self.dtype)
            lengths = np.dot(weight, squares(layout.panel(layout.lines, block)))
            np.multiply.outer(weight, lengths.repeat(layout.shapes.parts), out=out)

        self.workers.map(spread_out, range(len(layout.positive)))
        return layout.collected(squared=True)


class _Layout:
    """For given ranks, the panels of each target side by side, with the negative ones last."""

    def __init__(self, panels: Panels, shapes: Shapes, workers: Workers, dtype: type) -> None:
        self.shapes, self._sides, parts = shapes, panels.cone.sizes, shapes.parts
        ranks, kind = np.array(shapes.ranks)[panels.owners], kind_of(dtype, parts)
        columns, targets = ranks * panels.spectators, panels.targets
        widths = np.bincount(targets, columns).astype(int)
        self.positive = np.bincount(targets, columns * (panels.signs > 0)).astype(int)
        self._starts = np.append(0, np.cumsum(self._sides * widths))
        self.lines, self.images = np.empty((2, parts * self._starts[-1]), dtype)

        order, firsts = np.lexsort((-panels.signs, targets)), np.empty_like(columns)
        firsts[order] = np.cumsum(columns[order]) - columns[order]
        firsts += (self._starts[:-1] - np.cumsum(widths) + widths)[targets]
        own = panels.panel
        lines = firsts[own] + panels.row * widths[targets][own] + panels.spectator * ranks[own]
        self.spread = RowCombination(
            compact(panels.spread, dtype),
            workers,
            sources=shapes.rows,
            targets=parts * lines,
            widths=parts * ranks[own],
        )
        self._collect = RowCombination(
            compact(panels.collect, dtype),
            workers,
            sources=parts * lines,
            targets=shapes.rows,
            widths=shapes.widths,
        )
        chosen, self._workers = panels.conjugated_lines, workers
        starts, lengths = parts * lines[chosen], parts * ranks[own[chosen]]
        self._conjugated = workers.cuts(np.append(0, np.cumsum(lengths))), starts, lengths
        arrays = self._sides, widths, self.positive, self._starts, panels.starts
        grams = list(map(Gram, *(array[panels.order].tolist() for array in arrays)))
        self.grams = GramProducts(grams, kind, workers)
        products = (Product(g.side, g.side, g.width, g.out, g.panel, g.panel) for g in grams)
        self.products = MatrixProducts(products, kind, workers)

    def collected(self, squared: bool = False) -> Array:
        self._collect(self.images, out := np.empty(self.shapes.length, self.images.dtype), squared)
        return out

    def conjugate(self, vector: Array) -> None:
        """The lines of the panels that ask for it."""
        if self.shapes.parts == 2:
            tasks = len(self._conjugated[0]) - 1
            self._workers.run(kernels().products.conjugate_rows, tasks, *self._conjugated, vector)

    def panel(self, vector: Array, target: int) -> Array:
        elements = vector.view(kind_of(vector.dtype, self.shapes.parts))
        start, stop = self._starts[target : target + 2]
        return elements[start:stop].reshape(self._sides[target], -1)
