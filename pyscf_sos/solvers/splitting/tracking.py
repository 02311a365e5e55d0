"""Projections of slowly changing blocks, from an earlier eigendecomposition.

To first order, the positive part of ``V Λ Vᵀ + Δ`` changes by ``V (Ω ∘ Vᵀ Δ V) Vᵀ``, where ``Ω``
holds the divided differences of ``max(λ, 0)``. The negative part is the rest, and needs only the
columns of ``V`` that have negative or small eigenvalues. That is four thin products in single
precision, many times cheaper than a decomposition. No bound depends on its accuracy.
"""

from __future__ import annotations

import numpy as np

from pyscf_sos.sdp.program import SQRT2, Cone, Stack, adjoints
from pyscf_sos.sdp.projection import eigenpairs, negative_part, project
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.splitting.compiled_tracking import CompiledTracker
from pyscf_sos.solvers.splitting.settings import SETTINGS
from pyscf_sos.typing import Array


class Projection:
    """Onto a whole cone. A long job's real blocks go to the kernels, and the others to NumPy."""

    def __init__(self, cone: Cone, workers: Workers) -> None:
        self._workers, compiled, batches = workers, [], list[list[Stack]]()
        for stack in cone.stacks:
            if workers.compiled and not cone.is_complex and stack.size <= SETTINGS.largest_tracked:
                compiled.append(stack)
            elif batches and _fit_together([*batches[-1], stack]):
                batches[-1].append(stack)
            else:
                batches.append([stack])
        self._batches = list(map(_Tracker, batches))
        self._compiled = [CompiledTracker(compiled, workers)] if compiled else []

    def reset(self) -> None:
        trackers: list[_Tracker | CompiledTracker] = [*self._batches, *self._compiled]
        for tracker in trackers:
            tracker.reset()

    def __call__(self, vector: Array, out: Array, single: bool, error_per_element: float) -> None:
        """Write the positive part to ``out``, with about the given root-mean-square error."""
        arguments = vector, out, single, error_per_element
        self._workers.map_blocks(lambda tracker: tracker.project(*arguments), self._batches)
        for tracker in self._compiled:
            tracker.project(*arguments)


def _fit_together(stacks: list[Stack]) -> bool:
    sizes = [stack.size for stack in stacks]
    padded = max(sizes) ** 2 * sum(stack.count for stack in stacks)
    padding = padded - sum(stack.count * stack.size**2 for stack in stacks)
    return min(sizes) > 1 and padded <= SETTINGS.batch_elements and padding <= SETTINGS.most_padding


class _Tracker:
    """Projects consecutive stacks again and again."""

    def __init__(self, stacks: list[Stack]) -> None:
        self._stacks = stacks
        self._bases = _Bases(stacks) if 1 < stacks[0].size <= SETTINGS.largest_tracked else None
        self.reset()

    def reset(self) -> None:
        """Forget the eigenbases, because the next point is far from the last."""
        self._age: int | None = None
        self._wait = self._pause = 0

    def project(self, vector: Array, out: Array, single: bool, error_per_element: float) -> None:
        bases = self._bases
        if bases is not None and self._age is not None:
            stale = bases.extrapolate(vector, out, error_per_element)
            if not stale.all():
                self._age, self._pause = self._age + 1, 0
                bases.decompose(vector, out, stale, single)
                return
            # Bases that were of no use cost more than a plain projection, so back off.
            if self._age == 0:
                self._wait = self._pause = min(2 * self._pause + 1, SETTINGS.longest_pause)
        if bases is None or self._wait:
            self._age, self._wait = None, max(self._wait - 1, 0)
            for stack in self._stacks:
                project(stack, vector, out, single)
        else:
            self._age = 0
            bases.decompose(vector, out, np.ones(bases.count, dtype=bool), single)


class _Bases:
    """Each block's last decomposition, padded with zeros to one size.

    Few and long NumPy calls keep the threads from queueing for the GIL.
    """

    def __init__(self, stacks: list[Stack]) -> None:
        self._stacks, self._span = stacks, slice(stacks[0].span.start, stacks[-1].span.stop)
        sizes = np.array([stack.size for stack in stacks for _ in range(stack.count)])
        self.count, side = len(sizes), int(sizes.max())
        self._is_complex, parts = stacks[0].is_complex, 1 + stacks[0].is_complex
        lengths = np.array([stack.width for stack in stacks for _ in range(stack.count)])
        starts, self._shares = np.cumsum(lengths) - lengths, np.sqrt(lengths)
        self._origin, self._image = np.zeros((2, lengths.sum()))
        self._values = np.ones((self.count, side), dtype=np.float32)
        self._widths = np.ones(self.count, dtype=int)
        shape = (self.count, side, side)
        # Eigenvectors are rows, so that the pages of rows which are never needed stay untouched.
        self._vectors = np.zeros(shape, dtype=np.complex64 if self._is_complex else np.float32)
        self._slopes, self._curvatures = np.zeros((2, *shape), dtype=np.float32)
        self._unpack = np.zeros((*shape, parts), np.intp)
        self._pack = np.zeros((2, lengths.sum()), np.intp)
        each = (stack for stack in stacks for _ in range(stack.count))
        for block, (stack, start) in enumerate(zip(each, starts)):
            rows, columns, units = stack.elements()
            packed, part = start + np.arange(len(rows)), (units.imag != 0).astype(int)
            for places, i, j in zip(self._pack, (rows, columns), (columns, rows)):
                self._unpack[block, i, j, part] = packed
                places[packed] = ((block * side + i) * side + j) * parts + part
        if self._is_complex:
            self._signs = np.sign(np.arange(side) - np.arange(side)[:, None]).astype(np.float32)
            self._mirror_signs = (1 - 2 * (self._pack[1] % 2)).astype(np.float32)

    def decompose(self, vector: Array, out: Array, chosen: Array, single: bool) -> None:
        """Project the chosen blocks exactly, and keep their eigenbases."""
        last = 0
        for stack in self._stacks:
            first, last, n = last, last + stack.count, stack.size
            if not len(rows := chosen[first:last].nonzero()[0]):
                continue
            packed = vector[stack.span].reshape(stack.count, -1)[rows]
            values, vectors = eigenpairs(stack.unpack_own(packed), single)
            negative = np.count_nonzero(values < 0, axis=1)
            image = packed + stack.pack(negative_part(values, vectors)).reshape(packed.shape)
            out[stack.span].reshape(stack.count, -1)[rows] = image
            own = slice(stack.span.start - self._span.start, stack.span.stop - self._span.start)
            self._origin[own].reshape(stack.count, -1)[rows] = packed
            self._image[own].reshape(stack.count, -1)[rows] = image

            blocks, values = first + rows, values.astype(np.float32)
            self._values[blocks, :n], self._vectors[blocks, :n, :n] = values, vectors
            self._widths[blocks] = np.minimum(negative + 2 + int(SETTINGS.watched * n), n)
            self._slopes[blocks] = self._curvatures[blocks] = 0.0
            width = int(negative.max())
            sizes, depths = np.abs(values) + 1e-30, np.maximum(-values[:, :width, None], 0)
            inverse_gaps = 1 / (sizes[:, :width, None] + sizes[:, None, :])
            # Each pair counts once: in the row of the negative eigenvalue, or half in both.
            slopes = depths * inverse_gaps
            self._slopes[blocks, :width, :n] = slopes
            mixed = np.sqrt(np.maximum(slopes - slopes * slopes, 0)) * (values[:, None, :] >= 0)
            self._curvatures[blocks, :width, :n] = mixed * inverse_gaps

    def extrapolate(self, vector: Array, out: Array, error_per_element: float) -> Array:
        """Project to first order. Returns the blocks for which that is not good enough."""
        side, width = self._values.shape[1], int(self._widths.max())
        vectors, thin, values = self._vectors, self._vectors[:, :width], self._values[:, :width]

        def diagonal(matrices: Array) -> Array:
            return matrices.reshape(self.count, -1)[:, :: side + 1]

        # Giving the diagonal its √2 is cheaper than taking it from the rest: the matrices are √2 Δ.
        packed = np.empty(len(self._origin), np.float32)
        np.subtract(vector[self._span], self._origin, out=packed)
        change: Array = packed.take(self._unpack, mode="clip")
        if self._is_complex:
            change[..., 1] *= self._signs
        change = change.view(vectors.dtype)[..., 0]
        diagonal(change)[:] *= SQRT2
        if self._is_complex:  # conjugating the thin factor is cheaper
            change = ((thin @ change).conj() @ vectors.transpose(0, 2, 1)).conj()
        else:
            change = thin @ change @ vectors.transpose(0, 2, 1)

        # The error has a smooth part, and one from eigenvalues that change their sign.
        shifts = diagonal(change).real / SQRT2
        moved = values + shifts
        crossed = np.abs(moved) * ((moved >= 0) != (values >= 0))
        smooth = change.real**2 + change.imag**2 if self._is_complex else change * change
        smooth *= self._curvatures[:, :width]
        errors = SETTINGS.second_order / 2 * smooth.sum(axis=1)
        errors[:, :width] += SETTINGS.second_order / 2 * smooth.sum(axis=2)
        errors[:, :width] += crossed + SETTINGS.single_precision_floor * np.abs(shifts)
        stale = ~(np.linalg.norm(errors, axis=1) <= error_per_element * self._shares)
        if not stale.all():
            change *= self._slopes[:, :width]
            diagonal(change)[:] -= crossed / SQRT2
            half = adjoints(thin) @ (change @ vectors)
            diagonal(half)[:] /= SQRT2
            packed -= half.view(np.float32).take(self._pack[0], mode="clip")
            mirrored = half.view(np.float32).take(self._pack[1], mode="clip")
            packed -= self._mirror_signs * mirrored if self._is_complex else mirrored
            np.add(self._image, packed, out=out[self._span])
        return stale
