"""Brings a batch of fermion words to normal order. It adds no numbers, so it rounds nothing."""

from __future__ import annotations

import heapq
from itertools import pairwise
from typing import Self

import numpy as np

from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import BYTES_PER_TOTAL, WORDS_PER_ARRAY, word_bytes, word_steps
from pyscf_sos.verifier.meter import Meter

#: Which positions of a word hold creators.
Pattern = tuple[bool, ...]
#: Keys that are too long for an integer take this many times as long to sort.
_LONG_KEYS = 5


def _waiting_bytes(pattern: Pattern, values: Array) -> float:
    return len(values) * (word_bytes(len(pattern)) / 2 + 2 * (values.itemsize - 8))


def total_bytes(keys: Array, values: Array) -> float:
    return len(keys) * BYTES_PER_TOTAL * (keys.itemsize + values.itemsize) / 16


class Batch:
    """Words, each of which stands for the mean of itself and its adjoint.

    Attributes:
        constants, totals: what they become. The latter are sorted keys with their coefficients,
            each after the lengths of the two halves of its words.
    """

    def __init__(self, nmodes: int, meter: Meter) -> None:
        self._nmodes, self._meter, self.count = nmodes, meter, 0
        self._waiting: dict[Pattern, list[tuple[Array, Array]]] = {}
        self._queue: list[tuple[int, Pattern]] = []
        self.constants: list[Array] = []
        self.totals: list[tuple[tuple[int, int], tuple[Array, Array]]] = []

    def add(self, pattern: Pattern, modes: Array, values: Array) -> None:
        self._enqueue(pattern, modes, values)
        self.count += len(values) + WORDS_PER_ARRAY

    def ordered(self) -> Self:
        """Apply ``a_p a†_q = δ_pq − a†_q a_p`` until all creators stand on the left."""
        while self._waiting:
            # Every rewrite gives a shorter or a later pattern, so each is handled once.
            _, pattern = heapq.heappop(self._queue)
            at = next((k for k in range(len(pattern) - 1) if pattern[k] < pattern[k + 1]), None)
            if at is None:
                self._collect(sum(pattern), *self._take(pattern))
            else:
                self._swap(pattern, at, *self._take(pattern))
        return self

    def _enqueue(self, pattern: Pattern, modes: Array, values: Array) -> None:
        if pattern not in self._waiting:
            self._waiting[pattern] = []
            heapq.heappush(self._queue, (-len(pattern), pattern))
        self._waiting[pattern].append((modes, values))
        self._meter.spend(len(values) * len(pattern) / 64, _waiting_bytes(pattern, values))

    def _take(self, pattern: Pattern) -> tuple[Array, Array]:
        modes, values = zip(*self._waiting.pop(pattern))
        self._meter.release(sum(_waiting_bytes(pattern, own) for own in values))
        return np.concatenate(modes, axis=1), np.concatenate(values)

    def _swap(self, pattern: Pattern, at: int, modes: Array, values: Array) -> None:
        head, tail = pattern[:at], pattern[at + 2 :]
        equal = np.flatnonzero(modes[at] == modes[at + 1])
        if len(equal):
            shorter = np.delete(modes.take(equal, axis=1), (at, at + 1), axis=0)
            self._enqueue(head + tail, shorter, values[equal])
        modes[[at, at + 1]] = modes[[at + 1, at]]
        self._enqueue((*head, True, False, *tail), modes, -values)

    def _collect(self, ncreators: int, modes: Array, values: Array) -> None:
        """Take words whose creators stand on the left."""
        if not len(modes):
            self.constants.append(values.real)
            self._meter.spend(len(values), 3 * values.nbytes)
            return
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
        # Sorting here, within the cache, leaves the merge only sorted runs to interleave.
        order = np.flatnonzero(alive)
        order = order[np.argsort(keys[order])]
        part = keys[order], np.where(odd, -values, values)[order]
        self.totals.append(((len(short), len(long)), part))
        steps = len(values) * word_steps(len(modes)) / 2
        self._meter.spend(steps * (1 if keys.dtype == np.int64 else _LONG_KEYS), total_bytes(*part))

    def _keys(self, rows: list[Array], count: int) -> Array:
        if self._nmodes ** len(rows) >= 2**63:
            digits = np.ascontiguousarray(np.transpose(rows), dtype=">u4")
            return digits.view(f"S{4 * len(rows)}").ravel()
        keys = np.zeros(count, dtype=np.int64)
        for row in rows:
            keys *= self._nmodes
            keys += row
        return keys
