"""Subtracts cubic generators that come with their adjoints, without forming a three-body term.

Take a ladder operator or two, the spectator, out of each term of ``C``, and collect what is left
for each spectator into a polynomial ``A``. Then ``C†C + CC†`` is a sum of the squares ``A†A``:

    C                     spectator     A                    weight
    Σ c a†_k a_i a_j      k             a_i a_j              1
                          j, and i      a†_i a_k, −a†_j a_k  1
                          i and j       a_k                  −1
    Σ c a_k a_i a_j       any one       the other two        1
                          any two       the third            −⅔, and ⅓ for its adjoint

An ``A`` that stands for an adjoint has the conjugate coefficients.
The Gram matrix of each kind of ``A`` costs ``n⁵`` for a generator, and has ``n⁴`` elements.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyscf_sos.certificate import Squares
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import BATCH, FLOPS_PER_STEP, PANEL_ELEMENTS, STEPS_PER_CUBIC_PART
from pyscf_sos.verifier.expansion import HermitianSum, Words, split_by_pattern
from pyscf_sos.verifier.ordering import Pattern
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, growth, magnitudes

_PAIR, _EXCITATION, _ANNIHILATOR, _CREATOR = (False, False), (True, False), (False,), (True,)


@dataclass(frozen=True)
class _Sum:
    """``weight Σ A†A`` over the spectators and the rows of ``factor``.

    Term ``t`` adds ``factor[row, owner[t]] * value[t] * word[t]`` to the ``A`` of ``spectator[t]``.
    A word or a spectator of two modes is ``first * nmodes + second``.
    """

    factor: Array
    weight: float
    owner: Array
    value: Array
    word: Array
    spectator: Array
    conjugated: bool = False

    def where(self, terms: Array) -> _Sum:
        names = ("owner", "value", "word", "spectator")
        return replace(self, **{name: getattr(self, name)[terms] for name in names})


def subtract_cubic(
    total: HermitianSum, blocks: Sequence[Squares], nmodes: int, small: bool = False
) -> float:
    """Subtract ``Σ (O†O + CC†)``, with ``C`` the cubic part of ``O``. Returns the allowance.

    The blocks of many irreps are taken together. If they are ``small``, as those of one momentum
    are, each batch gets its own Gram matrices. No estimate has counted the work of a batch, so it
    is asked of ``total``.
    """
    blocks = [block for block in blocks if block.factor.size]
    batches = list(_batches(blocks))
    if small:
        return sum(_subtract_batches(total, [batch], nmodes, True) for batch in batches)
    if len(blocks) > 2 * len(batches) and all(map(_is_even, batches)):
        return _subtract_batches(total, batches, nmodes, True)
    return _subtract_batches(total, [[block] for block in blocks], nmodes, False)


def _is_even(batch: Sequence[Squares]) -> bool:
    """In one panel with a much longer block, a short one would cost as much as that."""
    terms = [sum(len(table.owner) for table in block.components) for block in batch]
    return max(terms) * len(terms) <= 4 * sum(terms)


def _batches(blocks: Sequence[Squares]) -> Iterator[list[Squares]]:
    """Blocks of one family, so that their ``A`` have like words, and within twice of one rank."""

    def kind(block: Squares) -> tuple[str, int]:
        return block.name.rpartition(":")[0], len(block.components)

    batch: list[Squares] = []
    for block in sorted(blocks, key=lambda block: (kind(block), -len(block.factor))):
        alike = not batch or kind(batch[0]) == kind(block)
        if batch and not (alike and len(batch[0].factor) <= 2 * len(block.factor) + 2):
            yield batch
            batch = []
        batch.append(block)
    if batch:
        yield batch


def _subtract_batches(
    total: HermitianSum, batches: Sequence[Sequence[Squares]], nmodes: int, metered: bool
) -> float:
    sums: dict[Pattern, list[_Sum]] = defaultdict(list)
    allowance = 0.0
    for batch in batches:
        starts = np.cumsum([0, *(block.factor.shape[1] for block in batch)])
        if metered:
            terms = sum(len(table.owner) for block in batch for table in block.components)
            total.spend(0.0, 300.0 * terms + 8.0 * len(batch[0].factor) * starts[-1])
        factor = _side_by_side([block.factor for block in batch], starts)
        for components in zip(*(block.components for block in batch)):
            for block, component in zip(batch, components):
                allowance += _subtract_linear(total, component, block.factor)
            for words in split_by_pattern(Polynomials.concatenate(components)):
                if len(words.pattern) == 3:
                    for pattern, part in _sums(words, factor, nmodes):
                        sums[pattern].append(_kept_apart(part, starts, nmodes))
    for pattern, parts in sums.items():
        for connected in _connected([part for part in parts if len(part.word)]):
            allowance += _subtract_sums(total, pattern, connected, nmodes, metered)
    return allowance


def _side_by_side(factors: list[Array], starts: Array) -> Array:
    """The first has the most rows."""
    if len(factors) == 1:
        return factors[0]
    joined = np.zeros((len(factors[0]), starts[-1]), np.result_type(*{f.dtype for f in factors}))
    for factor, start in zip(factors, starts):
        joined[: len(factor), start : start + factor.shape[1]] = factor
    return joined


def _kept_apart(part: _Sum, starts: Array, nmodes: int) -> _Sum:
    """Each block gets spectators of its own, since a row holds a generator of each."""
    block = np.searchsorted(starts, part.owner, "right") - 1
    return replace(part, spectator=part.spectator + nmodes**2 * block)


def _sums(words: Words, factor: Array, nmodes: int) -> Iterator[tuple[Pattern, _Sum]]:
    k, i, j = words.modes.astype(np.int64)
    creates = words.pattern[0]
    alive = (i != j) & (creates | ((k != i) & (k != j)))
    k, i, j, owner, value = (x[alive] for x in (k, i, j, words.owner, words.coefficient))
    part = partial(_Sum, factor)
    if creates:
        word, signed = np.append(i, j) * nmodes + np.tile(k, 2), np.append(value, -value)
        yield _EXCITATION, part(1.0, np.tile(owner, 2), signed, word, np.append(j, i), True)
    else:
        k, i, j = (np.concatenate(turns) for turns in ((k, i, j), (i, j, k), (j, k, i)))
        owner, value = np.tile(owner, 3), np.tile(value, 3)
    pair, value = np.minimum(i, j) * nmodes + np.maximum(i, j), np.where(i < j, value, -value)
    yield _PAIR, part(1.0, owner, value, pair, k)
    yield _ANNIHILATOR, part(-1.0 if creates else -2 / 3, owner, value, k, pair, creates)
    if not creates:
        yield _CREATOR, part(1 / 3, owner, value, k, pair, True)


def _connected(parts: list[_Sum]) -> Iterator[list[_Sum]]:
    """Split by the sets of words that no ``A`` joins, as those of another spin or irrep."""
    if not parts:
        return
    words = np.unique(np.concatenate([np.unique(part.word) for part in parts]))
    places = [np.searchsorted(words, part.word) for part in parts]
    count, label = connected_components(_links(parts, places, len(words)), directed=False)
    sets: list[list[_Sum]] = [[] for _ in range(count)]
    for part, place in zip(parts, places):
        order = np.argsort(label[place], kind="stable")
        for terms in np.split(order, np.flatnonzero(np.diff(label[place[order]])) + 1):
            sets[label[place[terms[0]]]].append(part.where(terms))
    yield from sets


def _links(parts: list[_Sum], places: list[Array], count: int) -> sparse.csr_array:
    """A graph that joins each word to the first one of every ``A`` that it is in."""
    firsts = []
    for part, place in zip(parts, places):
        _, first, spectator = np.unique(part.spectator, return_index=True, return_inverse=True)
        firsts.append(place[first][spectator])
    at = (np.concatenate(firsts, dtype=np.int32), np.concatenate(places, dtype=np.int32))
    return sparse.csr_array((np.ones(len(at[0]), dtype=bool), at), (count, count))


def _subtract_sums(
    total: HermitianSum, pattern: Pattern, parts: list[_Sum], nmodes: int, metered: bool
) -> float:
    own_words = [np.unique(part.word) for part in parts]
    words = np.unique(np.concatenate(own_words))
    factor = growth(*(array for part in parts for array in (part.factor, part.value)))
    if metered:
        total.spend(len(words) ** 2 / 10, 16.0 * factor**0.5 * len(words) ** 2)
    gram = np.zeros((len(words), len(words)), float if factor == 1 else complex)
    size, longest_sum, additions, products = 0.0, 0, 0, 0
    for part, own in zip(parts, own_words):
        spectators, spectator = np.unique(part.spectator, return_inverse=True)
        element = np.searchsorted(own, part.word) * len(spectators) + spectator
        shape = (len(own) * len(spectators), len(element))
        if metered:
            _ask(total, int(factor) * len(part.factor), len(own), shape, gram.nbytes)
        spread = _column_for_each(part.value, element, shape[0])
        lengths = _column_for_each(magnitudes(part.value), spectator, len(spectators))
        most_terms = int(np.bincount(element).max())
        step = max(1, PANEL_ELEMENTS // max(shape))
        for start in range(0, len(part.factor), step):
            columns = np.ascontiguousarray(part.factor[start : start + step, part.owner].T)
            panel = (spread @ columns).reshape(len(own), -1)
            _subtract_square(gram, np.searchsorted(words, own), panel, part)
            size += float(np.square(lengths @ magnitudes(columns)).sum())
            longest_sum = max(longest_sum, panel.shape[1] + 2 * most_terms)
            additions, products = additions + 1, products + (panel.shape[1] + 1) * len(own) ** 2
    modes = np.array(np.divmod(words, nmodes)[-len(pattern) :], dtype=np.int32)
    listed = Words(pattern, modes, np.arange(len(words)), np.ones(len(words)))
    total.add_products(listed.adjoint(), listed, gram, square=True)
    return factor * (EPSILON * (longest_sum + additions + 8) * size + UNDERFLOW * products)


def _column_for_each(values: Array, rows: Array, height: int) -> sparse.csc_array:
    return sparse.csc_array((values, rows, np.arange(len(rows) + 1)), (height, len(rows)))


def _ask(total: HermitianSum, rank: int, side: int, shape: tuple[int, int], held: float) -> None:
    """For the panels that a map of this shape makes of a factor."""
    steps = STEPS_PER_CUBIC_PART + rank * max(shape) * (side + 200) / FLOPS_PER_STEP
    panel = max(*shape, min(PANEL_ELEMENTS, rank * max(shape)))
    total.spend(steps, 2 * held + 32.0 * panel)


def _subtract_square(gram: Array, rows: Array, panel: Array, part: _Sum) -> None:
    """Subtract the Gram matrix of a panel's columns from these rows and columns."""
    square = panel @ panel.conj().T if part.conjugated else panel.conj() @ panel.T
    square *= part.weight
    if len(rows) == len(gram):
        gram -= square
        return
    step = max(1, BATCH // 8 // len(rows))  # indexing copies what it selects
    for start in range(0, len(rows), step):
        gram[rows[start : start + step, None], rows] -= square[start : start + step]


def _subtract_linear(total: HermitianSum, component: Polynomials, factor: Array) -> float:
    """Subtract ``L†L + L†C + C†L``, for the linear part ``L`` of the generators."""
    if (component.ladders[:, 1] >= 0).all():
        return 0.0
    groups = split_by_pattern(component)
    (linear,) = (words for words in groups if len(words.pattern) == 1)
    rows, left = _own_columns(linear, factor)
    linear_length, size = _lengths(left, rows), 0.0
    for words in groups:
        columns, right = (rows, left) if words is linear else _own_columns(words, factor)
        gram = rows.conj().T @ columns
        gram *= -1 if words is linear else -2
        total.add_products(left.adjoint(), right, gram)
        size += 2 * float(linear_length @ _lengths(right, columns))
    products = len(linear.owner) * sum(len(words.owner) for words in groups)
    allowance = EPSILON * (len(factor) + 6) * size + UNDERFLOW * (len(factor) + 1) * products
    return growth(factor, component.coefficient) * allowance


def _own_columns(words: Words, factor: Array) -> tuple[Array, Words]:
    """The columns that the words use, and the words with their owners counted among those."""
    owners, owner = np.unique(words.owner, return_inverse=True)
    return factor[:, owners], replace(words, owner=owner)


def _lengths(words: Words, factor: Array) -> Array:
    """A bound on the 1-norm of the words in each generator."""
    return magnitudes(factor) @ np.bincount(words.owner, magnitudes(words.coefficient))
