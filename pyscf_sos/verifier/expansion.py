"""A sum of fermion words, brought to normal order, with a bound on its rounding error."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import (
    BATCH,
    STEPS_PER_CALL,
    STEPS_PER_PRODUCT,
    Limits,
    pattern_codes,
)
from pyscf_sos.verifier.meter import Meter
from pyscf_sos.verifier.ordering import Batch, Pattern, total_bytes
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW


@dataclass(frozen=True)
class Words:
    """Terms that share a pattern. ``modes`` has a row for each position."""

    pattern: Pattern
    modes: Array
    owner: Array
    coefficient: Array

    def adjoint(self) -> Words:
        pattern = tuple(not creates for creates in reversed(self.pattern))
        return Words(pattern, self.modes[::-1], self.owner, self.coefficient.conj())


def split_by_pattern(polynomials: Polynomials) -> list[Words]:
    ladders = polynomials.ladders
    if not len(ladders):
        return []
    codes = pattern_codes(ladders)
    order = np.argsort(codes, kind="stable")
    groups = []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        used = ladders[rows][:, ladders[rows[0]] >= 0].astype(np.int32)
        pattern = tuple(bool(ladder & 1) for ladder in used[0])
        groups.append(
            Words(pattern, used.T >> 1, polynomials.owner[rows], polynomials.coefficient[rows])
        )
    return groups


class HermitianSum:
    """Accumulates ``Σ (c w + c* w†) / 2`` over words ``w``.

    A normal-ordered word and its adjoint share one total, and a word has norm at most one, so the
    1-norm of the totals bounds the operator norm.

    Attributes:
        rounding: the part of ``norm()`` that is an allowance for adding up equal words.
    """

    def __init__(self, nmodes: int, limits: Limits) -> None:
        self._nmodes = max(int(nmodes), 1)  # the powers of a NumPy integer would wrap around
        self._constants: list[Array] = [np.zeros(0)]
        self._meter = Meter(limits)
        self._batch, self._under_way = Batch(self._nmodes, self._meter), deque[Future[Batch]]()
        self._totals: dict[tuple[int, int], list[tuple[Array, Array]]] = defaultdict(list)
        self.rounding = 0.0

    @property
    def steps(self) -> float:
        """The work so far."""
        return self._meter.steps

    def beside(self) -> HermitianSum:
        """An empty sum that draws on the same limits."""
        other = HermitianSum(self._nmodes, self._meter.limits)
        other._meter, other._batch = self._meter, Batch(self._nmodes, self._meter)
        return other

    def spend(self, steps: float, scratch: float) -> None:
        """Ask for work, and for bytes that will be free again, which no estimate has counted."""
        self._meter.spend(steps, scratch)
        self._meter.release(scratch)

    def add(self, pattern: Pattern, modes: Array, coefficient: Array) -> None:
        self._batch.add(pattern, modes, coefficient)
        if self._batch.count > BATCH:
            self._flush(self._meter.spare_threads())

    def add_products(self, left: Words, right: Words, weights: Array, square: bool = False) -> None:
        """Add ``weights[i, j] * left[i] * right[j]`` over the owners ``i`` and ``j``.

        With ``square``, ``left`` is the adjoint of ``right`` and the weights are Hermitian, so
        each product below the diagonal is the adjoint of one above it.
        """
        self._meter.spend(STEPS_PER_PRODUCT - STEPS_PER_CALL, 0.0)
        columns = np.arange(len(right.owner))
        step = max(1, BATCH // len(columns))
        for start in range(0, len(left.owner), step):
            rows = np.arange(start, min(start + step, len(left.owner)))
            i, j = np.nonzero(columns >= (rows if square else 0 * rows)[:, None])
            i += start
            values = weights[left.owner[i], right.owner[j]]
            values = values * (left.coefficient[i] * right.coefficient[j])
            if square:
                values[i != j] *= 2
            modes = np.concatenate([left.modes.take(i, axis=1), right.modes.take(j, axis=1)])
            self.add(left.pattern + right.pattern, modes, values)

    def norm(self) -> float:
        """A bound on the operator norm of the exact sum of everything added."""
        self._flush()
        total = abs(self._constant())
        for parts in self._totals.values():
            self._merge(parts)
            total += float(np.abs(parts[0][1]).sum())
        return total * (1 + (64 + len(self._totals)) * EPSILON) + self.rounding

    def words(self) -> Iterator[tuple[Pattern, Array, Array]]:
        """Empty the sum into normal-ordered words. They are within ``rounding`` of it in norm."""
        self._flush()
        yield (), np.empty((0, 1), dtype=np.int32), np.array([self._constant()])
        while self._totals:
            (creators, annihilators), parts = self._totals.popitem()
            self._merge(parts)
            keys, values = parts.pop()
            keys, values, held = keys[values != 0], values[values != 0], total_bytes(keys, values)
            for start in range(0, len(keys), BATCH):
                modes = self._modes(keys[start : start + BATCH], creators + annihilators)
                modes[creators:] = modes[creators:][::-1].copy()
                pattern = (True,) * creators + (False,) * annihilators
                yield pattern, modes, values[start : start + BATCH]
            self._meter.release(held)

    def _modes(self, keys: Array, length: int) -> Array:
        """The reverse of a batch's keys."""
        if keys.dtype != np.int64:
            return np.ascontiguousarray(keys).view(">u4").reshape(-1, length).T.astype(np.int32)
        return np.array(np.unravel_index(keys, (self._nmodes,) * length), dtype=np.int32)

    def _flush(self, threads: int = 0) -> None:
        """So many batches may stay under way. They join in order, so threads change no bit."""
        batch, self._batch = self._batch, Batch(self._nmodes, self._meter)
        if threads:
            self._under_way.append(self._meter.pool.submit(batch.ordered))
        else:
            batch.ordered()
        while len(self._under_way) > threads:
            self._join(self._under_way.popleft().result())
        if not threads:
            self._join(batch)

    def _join(self, batch: Batch) -> None:
        self._constants += batch.constants
        while batch.totals:
            parts = self._totals[batch.totals[0][0]]
            parts.append(batch.totals.pop(0)[1])
            unmerged = sum(len(part[0]) for part in parts[1:])
            if unmerged > BATCH and unmerged > len(parts[0][0]) // 2:
                self._merge(parts)

    def _constant(self) -> float:
        """Rounded only once, since a large core energy would be charged for every addition."""
        values = np.concatenate(self._constants)
        size = float(np.abs(values).sum())
        self.rounding += EPSILON * size + UNDERFLOW
        return math.fsum(values) if math.isfinite(2 * size) else math.nan

    def _merge(self, parts: list[tuple[Array, Array]]) -> None:
        """Add up equal words. Summing ``k`` numbers errs by at most ``(k − 1) ε Σ |x|``."""
        self._meter.release(sum(total_bytes(*part) for part in parts))
        keys = np.concatenate([part[0] for part in parts])
        values = np.concatenate([part[1] for part in parts])
        parts.clear()
        if len(keys):
            order = np.argsort(keys, kind="stable")
            # One array is replaced at a time, so that BYTES_PER_TOTAL holds.
            keys = keys[order]
            values = values[order]
            del order
            starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
            count, keys = len(keys), keys[starts]
            sums = np.add.reduceat(values, starts)
            sizes = np.add.reduceat(
                np.abs(values, out=None if np.iscomplexobj(values) else values), starts
            )
            values = sums
            sizes[:-1] *= starts[1:] - starts[:-1] - 1
            sizes[-1] *= count - starts[-1] - 1
            self.rounding += EPSILON * float(sizes.sum()) + UNDERFLOW
        parts.append((keys, values))
        self._meter.release(-total_bytes(keys, values))
