"""All panels of a program as sparse matrices, whatever the ranks and the precision."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.factored import FactoredBlock, Panel
from pyscf_sos.sdp.products import compact, evenly_mixed
from pyscf_sos.sdp.program import SQRT2, Cone, Program, imaginary_position, packed_position
from pyscf_sos.typing import Array


class Panels:
    """Writes every block as a sum of panels, so that all factors are treated alike.

    A panel's **target** is a formed block, or a small matrix that stands for the narrow panels or
    the constant of a factored block. The targets are held as dense matrices in one vector. A
    **line** of a panel belongs to a row of its target and a spectator, and is as wide as the rank.

    Attributes:
        order: that in which the targets are worked on, so that a thread keeps its own.
        owners, targets, signs, spectators: the factor, and so on, of each panel.
        spread: makes the lines of all panels from the rows of all factors.
        collect: its transpose, with the signs.
        to_targets, from_targets: between the moments, followed by 1, and the dense targets.
        places: for each row of ``to_targets``, its places in the upper and the lower triangle.
    """

    def __init__(self, program: Program) -> None:
        self.program, sides = program, program.cone.sizes.tolist()
        blocks = sparse.hstack([program.matrix, sparse.csr_array(program.offset[:, None])], "csr")
        listed = [[_plain(k, sparse.eye_array(side))] for k, side in enumerate(sides)]
        maps = [blocks]
        for block in program.factored:
            listed.append([panel for panel in block.panels if not panel.narrow])
            for side, weights, rows in _small_targets(block, program.cone, blocks):
                listed[-1].append(_plain(len(sides), weights))
                sides.append(side)
                maps.append(rows)
        self.cone = Cone(sides, program.cone.is_complex)
        self.starts = np.append(0, np.cumsum(self.cone.sizes**2))
        self.order = evenly_mixed(len(sides))
        self._list(listed)
        self._map_moments(sparse.vstack(maps, format="csr"))

    def _list(self, listed: list[list[Panel]]) -> None:
        panels = [panel for own in listed for panel in own]
        self.owners = np.repeat(np.arange(len(listed)), list(map(len, listed)))
        self.targets = np.array([panel.block for panel in panels])
        self.signs = np.array([panel.sign for panel in panels])
        counts = np.array([panel.weights.shape[0] for panel in panels])
        self.spectators = counts // self.cone.sizes[self.targets]
        panel = np.repeat(np.arange(len(panels)), counts)
        within = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[panel]
        row, spectator = np.divmod(within, self.spectators[panel])
        stacked = [sparse.vstack([panel.weights for panel in own], format="csr") for own in listed]
        lines = np.argsort(np.argsort(self.order)[self.targets[panel]], kind="stable")
        self.spread = compact(sparse.block_diag(stacked, "csr")[lines])
        #: For each line, its panel, the row of the target and the spectator.
        self.panel, self.row, self.spectator = panel[lines], row[lines], spectator[lines]
        self.collect = compact((sparse.diags_array(self.signs[self.panel]) @ self.spread).T)
        conjugated = np.array([self.cone.is_complex and panel.conjugated for panel in panels])
        self.conjugated_lines = np.flatnonzero(conjugated[self.panel])

    def _map_moments(self, matrix: sparse.csr_array) -> None:
        cone, length = self.cone, self.cone.parts * int(self.starts[-1])
        self.places = np.empty((cone.length, 2), np.uint32 if length < 2**32 else np.uintp)
        first = 0
        for stack in cone.stacks:
            rows, columns, units = stack.elements()
            starts = self.starts[first : first + stack.count, None]
            for own, (i, j) in zip(self.places.T, ((rows, columns), (columns, rows))):
                elements = starts + (i * stack.size + j)
                own[stack.span] = (cone.parts * elements + (units.imag != 0)).ravel()
            first += stack.count
        self._on_diagonals = matrix[cone.diagonal]
        order = np.concatenate([np.arange(*cone.starts[k : k + 2]) for k in self.order])
        matrix, self.places = compact(matrix[order]), self.places[order]
        beside = np.repeat(self.places[:, 0] != self.places[:, 1], np.diff(matrix.indptr))
        # An element of the triangle stands for two, unless it is on the diagonal.
        np.multiply(matrix.data, SQRT2, out=matrix.data, where=beside)
        back = matrix.T.tocsr()
        columns = self.places[:, 0].astype(np.int32 if length < 2**31 else int)[back.indices]
        self.from_targets = sparse.csr_array(
            (back.data, columns, back.indptr), (back.shape[0], length)
        )
        np.multiply(matrix.data, 0.5, out=matrix.data, where=beside)
        self.to_targets = matrix

    def diagonals(self, y: Array) -> Array:
        """Those of the targets. For the formed blocks, negative elements become zero."""
        diagonals = self._on_diagonals @ np.append(y, 1.0)
        formed = diagonals[: len(self.program.cone.diagonal)]
        np.maximum(formed, 0.0, out=formed)
        return diagonals

    @cached_property
    def to_diagonals(self) -> sparse.csr_array:
        """From the diagonals of the targets to about those of all blocks."""
        rows = np.append(0, np.cumsum(self.cone.sizes))[self.targets][self.panel] + self.row
        collect = self.collect
        values = collect.data**2 * self.signs[self.panel[collect.indices]]
        shape = collect.shape[0], len(self.cone.diagonal)
        matrix = sparse.csr_array((values, rows[collect.indices], collect.indptr.copy()), shape)
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def to_groups(self) -> list[sparse.csr_array]:
        """From the formed blocks to the real part of each factored one within its groups."""
        return [
            _restricted(block.panels, self.program.cone, block.groups, is_complex=False)
            for block in self.program.factored
        ]


def _plain(target: int, weights: sparse.sparray) -> Panel:
    return Panel(block=target, sign=1.0, weights=sparse.csr_array(weights))


def _small_targets(
    block: FactoredBlock, cone: Cone, blocks: sparse.csr_array
) -> list[tuple[int, sparse.sparray, sparse.csr_array]]:
    """The side of each, the weights of its panel, and its map from the moments."""
    found, identity = [], sparse.eye_array(block.size, format="csr")
    if narrow := [panel for panel in block.panels if panel.narrow]:
        used = np.unique(np.concatenate([panel.weights.indices for panel in narrow]))
        matrix = _restricted(narrow, cone, used[None], cone.is_complex)
        found.append((len(used), identity[used], matrix @ blocks))
    if block.constant:
        last = blocks.shape[1] - 1
        found.append((1, identity, sparse.csr_array(([block.constant], ([0], [last])))))
    return found


def _restricted(
    panels: Sequence[Panel], cone: Cone, groups: Array, is_complex: bool
) -> sparse.csr_array:
    """From the packed formed blocks to the sum of some panels, as a packed block for each group."""
    count, side = groups.shape
    width = Cone([side], is_complex).length
    entries = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for panel in panels if count else ():
        size, own = cone.sizes[panel.block], panel.weights[:, groups.ravel()].tocoo()
        row, spectator = np.divmod(own.row.astype(int), own.shape[0] // size)
        group, place = np.divmod(own.col.astype(int), side)
        first, second = _pairs_with_equal(spectator * count + group)
        first, second = (entry[place[first] <= place[second]] for entry in (first, second))
        a, b, i, j = place[first], place[second], row[first], row[second]
        values = panel.sign * own.data[first] * own.data[second]
        values *= np.where(a == b, 1, SQRT2) / np.where(i == j, 1, SQRT2)
        ends = np.minimum(i, j), np.maximum(i, j), size
        rows, start = width * group[first], cone.starts[panel.block]
        entries.append((values, rows + packed_position(a, b, side), start + packed_position(*ends)))
        if is_complex:
            values = values * np.sign(i - j if panel.conjugated else j - i)
            at = rows + imaginary_position(a, b, side), start + imaginary_position(*ends)
            entries.append(tuple(array[(a != b) & (i != j)] for array in (values, *at)))
    values, *places = map(np.concatenate, zip(*entries))
    return compact(sparse.csr_array((values, tuple(places)), (count * width, cone.length)))


def _pairs_with_equal(keys: Array) -> tuple[Array, Array]:
    order = np.argsort(keys, kind="stable")
    low, high = (np.searchsorted(keys[order], keys, side) for side in ("left", "right"))
    first = np.repeat(np.arange(len(keys)), high - low)
    return first, order[np.arange(len(first)) + (high - np.cumsum(high - low))[first]]
