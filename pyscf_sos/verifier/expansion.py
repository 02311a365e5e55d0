"""A sum of fermion words, brought to normal order, with a bound on its rounding error."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import (
    BATCH,
    BYTES_PER_TOTAL,
    STEPS_PER_CALL,
    STEPS_PER_PRODUCT,
    WORDS_PER_ARRAY,
    Limits,
    pattern_codes,
    word_bytes,
    word_steps,
)
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW

#: Which positions of a word hold creators.
Pattern = tuple[bool, ...]
#: Keys that are too long for an integer take this many times as long to sort.
_LONG_KEYS = 5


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


def _waiting_bytes(pattern: Pattern, values: Array) -> float:
    return len(values) * (word_bytes(len(pattern)) / 2 + 2 * (values.itemsize - 8))


def _total_bytes(keys: Array, values: Array) -> float:
    return len(keys) * BYTES_PER_TOTAL * (keys.itemsize + values.itemsize) / 16


@dataclass
class _Meter:
    """The work and the memory of all the sums of one proof."""

    limits: Limits
    steps: float = 0.0
    nbytes: float = 0.0


class HermitianSum:
    """Accumulates ``Σ (c w + c* w†) / 2`` over words ``w``.

    A normal-ordered word and its adjoint share one total, and a word has norm at most one, so the
    1-norm of the totals bounds the operator norm.

    Attributes:
        rounding: the part of ``norm()`` that is an allowance for adding up equal words.
    """

    def __init__(self, nmodes: int, limits: Limits) -> None:
        self._nmodes = max(int(nmodes), 1)  # the powers of a NumPy integer would wrap around
        self._waiting: dict[Pattern, list[tuple[Array, Array]]] = {}
        self._queue: list[tuple[int, Pattern]] = []
        self._waiting_count = 0
        self._constants: list[Array] = [np.zeros(0)]
        self._meter = _Meter(limits)
        self._totals: dict[tuple[int, int], list[tuple[Array, Array]]] = defaultdict(list)
        self.rounding = 0.0

    @property
    def steps(self) -> float:
        """The work so far."""
        return self._meter.steps

    def beside(self) -> HermitianSum:
        """An empty sum that draws on the same limits."""
        other = HermitianSum(self._nmodes, self._meter.limits)
        other._meter = self._meter
        return other

    def spend(self, steps: float, scratch: float) -> None:
        """Ask for work, and for bytes that will be free again, which no estimate has counted."""
        self._spend(steps, scratch)
        self._meter.nbytes -= scratch

    def add(self, pattern: Pattern, modes: Array, coefficient: Array) -> None:
        self._enqueue(pattern, modes, coefficient)
        self._waiting_count += len(coefficient) + WORDS_PER_ARRAY
        if self._waiting_count > BATCH:
            self._flush()

    def add_products(self, left: Words, right: Words, weights: Array, square: bool = False) -> None:
        """Add ``weights[i, j] * left[i] * right[j]`` over the owners ``i`` and ``j``.

        With ``square``, ``left`` is the adjoint of ``right`` and the weights are Hermitian, so
        each product below the diagonal is the adjoint of one above it.
        """
        self._spend(STEPS_PER_PRODUCT - STEPS_PER_CALL, 0.0)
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
            keys, values, held = keys[values != 0], values[values != 0], _total_bytes(keys, values)
            for start in range(0, len(keys), BATCH):
                modes = self._modes(keys[start : start + BATCH], creators + annihilators)
                modes[creators:] = modes[creators:][::-1].copy()
                pattern = (True,) * creators + (False,) * annihilators
                yield pattern, modes, values[start : start + BATCH]
            self._meter.nbytes -= held

    def _modes(self, keys: Array, length: int) -> Array:
        """The reverse of ``_keys``."""
        if keys.dtype != np.int64:
            return np.ascontiguousarray(keys).view(">u4").reshape(-1, length).T.astype(np.int32)
        return np.array(np.unravel_index(keys, (self._nmodes,) * length), dtype=np.int32)

    def _enqueue(self, pattern: Pattern, modes: Array, values: Array) -> None:
        if pattern not in self._waiting:
            self._waiting[pattern] = []
            heapq.heappush(self._queue, (-len(pattern), pattern))
        self._waiting[pattern].append((modes, values))
        self._spend(len(values) * len(pattern) / 64, _waiting_bytes(pattern, values))

    def _spend(self, steps: float, nbytes: float) -> None:
        """Hold the limits also for a certificate that was made to mislead the estimate."""
        meter = self._meter
        meter.steps += STEPS_PER_CALL + steps
        meter.nbytes += nbytes
        meter.limits.check(meter.steps, meter.nbytes)

    def _flush(self) -> None:
        """Apply ``a_p a†_q = δ_pq − a†_q a_p`` until all creators stand on the left."""
        while self._waiting:
            # Every rewrite gives a shorter or a later pattern, so each is handled once.
            _, pattern = heapq.heappop(self._queue)
            at = next((k for k in range(len(pattern) - 1) if pattern[k] < pattern[k + 1]), None)
            if at is not None:
                self._swap(pattern, at, *self._take(pattern))
                continue
            # The words and their copies are freed before the merge, which the limits count on.
            parts = self._collect(sum(pattern), *self._take(pattern))
            unmerged = sum(len(part[0]) for part in parts[1:])
            if unmerged > BATCH and unmerged > len(parts[0][0]) // 2:
                self._merge(parts)
        self._waiting_count = 0

    def _take(self, pattern: Pattern) -> tuple[Array, Array]:
        modes, values = zip(*self._waiting.pop(pattern))
        self._meter.nbytes -= sum(_waiting_bytes(pattern, own) for own in values)
        return np.concatenate(modes, axis=1), np.concatenate(values)

    def _swap(self, pattern: Pattern, at: int, modes: Array, values: Array) -> None:
        head, tail = pattern[:at], pattern[at + 2 :]
        equal = np.flatnonzero(modes[at] == modes[at + 1])
        if len(equal):
            shorter = np.delete(modes.take(equal, axis=1), (at, at + 1), axis=0)
            self._enqueue(head + tail, shorter, values[equal])
        modes[[at, at + 1]] = modes[[at + 1, at]]
        self._enqueue((*head, True, False, *tail), modes, -values)

    def _constant(self) -> float:
        """Rounded only once, since a large core energy would be charged for every addition."""
        values = np.concatenate(self._constants)
        size = float(np.abs(values).sum())
        self.rounding += EPSILON * size + UNDERFLOW
        return math.fsum(values) if math.isfinite(2 * size) else math.nan

    def _collect(self, ncreators: int, modes: Array, values: Array) -> list[tuple[Array, Array]]:
        """Add words in normal order, and return the totals that they have joined."""
        if not len(modes):
            self._constants.append(values.real)
            self._spend(len(values), 3 * values.nbytes)
            return []
        # Reading the annihilators right to left makes the adjoint a plain swap of the two lists.
        lists = [list(modes[:ncreators]), list(modes[ncreators:][::-1])]
        odd, alive = np.zeros(len(values), dtype=bool), values != 0
        for rows in lists:
            for end in range(len(rows) - 1, 0, -1):
                for k in range(end):
                    a, b = rows[k], rows[k + 1]
                    odd ^= a > b
                    rows[k], rows[k + 1] = np.minimum(a, b), np.maximum(a, b)
            for a, b in pairwise(rows):
                alive &= a != b
        short, long = sorted(lists, key=len)
        keys = self._keys(short + long, len(values))
        is_complex = np.iscomplexobj(values)
        if len(short) == len(long):
            swapped = self._keys(long + short, len(values))
            if is_complex:
                turned = np.where(swapped < keys, values.conj(), values)
                values = np.where(swapped == keys, values.real, turned)
            keys = np.where(keys < swapped, keys, swapped)
        elif is_complex and short is not lists[0]:
            values = values.conj()
        parts = self._totals[len(short), len(long)]
        # Sorting here, within the cache, leaves the merge only sorted runs to interleave.
        order = np.flatnonzero(alive)
        order = order[np.argsort(keys[order])]
        parts.append((keys[order], np.where(odd, -values, values)[order]))
        steps = len(values) * word_steps(len(modes)) / 2
        self._spend(steps * (1 if keys.dtype == np.int64 else _LONG_KEYS), _total_bytes(*parts[-1]))
        return parts

    def _keys(self, rows: list[Array], count: int) -> Array:
        if self._nmodes ** len(rows) >= 2**63:
            digits = np.ascontiguousarray(np.transpose(rows), dtype=">u4")
            return digits.view(f"S{4 * len(rows)}").ravel()
        keys = np.zeros(count, dtype=np.int64)
        for row in rows:
            keys *= self._nmodes
            keys += row
        return keys

    def _merge(self, parts: list[tuple[Array, Array]]) -> None:
        """Add up equal words. Summing ``k`` numbers errs by at most ``(k − 1) ε Σ |x|``."""
        self._meter.nbytes -= sum(_total_bytes(*part) for part in parts)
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
        self._meter.nbytes += _total_bytes(keys, values)
