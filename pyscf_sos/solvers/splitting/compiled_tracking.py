"""The projections of :mod:`tracking` for a long job, block by block in compiled kernels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyscf_sos.sdp.blas import address, prefix_of, scalars
from pyscf_sos.sdp.compiled import kernels
from pyscf_sos.sdp.products import dealt
from pyscf_sos.sdp.program import Stack
from pyscf_sos.sdp.projection import project
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.splitting.settings import SETTINGS
from pyscf_sos.typing import Array


class CompiledTracker:
    """Projects stacks of real blocks again and again, on all workers."""

    def __init__(self, stacks: Sequence[Stack], workers: Workers) -> None:
        sides = np.array([stack.size for stack in stacks for _ in range(stack.count)])
        starts = np.concatenate([np.arange(s.span.start, s.span.stop, s.width) for s in stacks])
        places = (np.cumsum(own) - own for own in (sides, sides**2))
        blocks = np.column_stack([sides, starts, *places, 0 * sides])
        self._blocks, self._homes = dealt(blocks, _cost(sides), workers)
        self._workers, self._widths = workers, self._blocks[:, -1]
        self._costs, side = _cost(self._blocks[:, 0]), int(sides.max())
        # Pages that stay untouched, as those of other stacks do, take no memory.
        origins, images = np.zeros((2, max(stack.span.stop for stack in stacks)))
        values, vectors = (np.zeros(own.sum(), np.float32) for own in (sides, sides**2))
        self._bases = origins, images, values, vectors
        self._space = np.zeros((workers.count, 3 * side**2 + 73 * side + 4200))
        self._integers = np.zeros((workers.count, 5 * side + 36), np.intc)
        self.reset()

    def reset(self) -> None:
        """Forget the eigenbases, because the next point is far from the last."""
        self._widths[:] = self._step = 0
        #: For each block, the step of its basis, its last pause, and the step at which that ends.
        self._born, self._pause, self._resumes = np.zeros((3, len(self._blocks)), dtype=int)

    def project(self, vector: Array, out: Array, single: bool, error_per_element: float) -> None:
        """Write the positive part to ``out``, with about the given root-mean-square error."""
        self._step += 1
        excess = np.empty(len(self._blocks))
        self._workers.run(
            kernels().eigenbases.extrapolate,
            len(excess),
            self._blocks,
            tuple(map(address, ("ssymm", "sgemm", "ssyr2k"))),
            scalars("f"),
            self._space.view(np.float32),
            self._bases,
            (error_per_element, SETTINGS.second_order, SETTINGS.single_precision_floor),
            *(vector, out, excess),
            homes=self._homes,
        )
        if len(stale := np.flatnonzero(~(excess <= 1))):
            # A basis that was of no use costs more than a plain projection, so back off.
            tracked = stale[self._widths[stale] > 0]
            longer = np.minimum(2 * self._pause[tracked] + 1, SETTINGS.longest_pause)
            self._pause[tracked] = pause = longer * (self._born[tracked] == self._step - 1)
            self._resumes[tracked] = self._step + pause
            self._decompose(self._with_the_next(stale, excess), vector, out, single)

    def _with_the_next(self, stale: Array, excess: Array) -> Array:
        """Threads that would be idle renew the bases that are nearest to stale. Largest first."""
        chosen, costs = stale.tolist(), self._costs
        longest = costs[stale].max()
        if (spare := self._workers.count * longest - costs[stale].sum()) > 0:
            ageing = np.flatnonzero((excess > SETTINGS.worth_renewing) & (excess <= 1))
            for block in ageing[np.argsort(-excess[ageing])].tolist():
                if costs[block] <= 1.2 * min(spare, longest):
                    chosen.append(block)
                    spare -= costs[block]
        return np.array(chosen)[np.argsort(-costs[chosen], kind="stable")]

    def _decompose(self, chosen: Array, vector: Array, out: Array, single: bool) -> None:
        blocks, keep = self._blocks[chosen], self._resumes[chosen] <= self._step
        blocks[:, -1], space = keep, self._space.view(np.float32 if single else float)
        names = (prefix_of(space.dtype) + name for name in ("sytrd", "stedc", "ormtr", "syrk"))
        self._workers.run(
            kernels().eigenbases.decompose,
            len(blocks),
            blocks,
            tuple(map(address, names)),
            scalars(space.dtype.char),
            *(space, self._integers, self._bases, vector, out),
            homes=range(self._workers.count),
        )
        sides, negative = blocks[:, 0], blocks[:, -1]
        watched = np.minimum(negative + 2 + (SETTINGS.watched * sides).astype(int), sides)
        self._widths[chosen], self._born[chosen] = watched * (keep & (negative >= 0)), self._step
        for side, start in blocks[negative < 0, :2].tolist():
            span = slice(start, start + side * (side + 1) // 2)
            project(Stack(side, 1, span), vector, out, single=False)


def _cost(sides: Array) -> Array:
    """About that of a decomposition, in any unit."""
    return sides**2 * (sides + 500.0)
