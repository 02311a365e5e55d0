"""Estimates the work and memory of verifying an untrusted certificate, before any of it is done.

Work is counted in steps. A step brings one word of four factors to normal order, and takes about
0.1 µs. Each kind of term has its own function, which :func:`estimate_effort` adds up.
"""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.certificate import (
    Certificate,
    DensitySquares,
    IdealTerm,
    Squares,
    as_stored,
    symmetry_of,
)
from pyscf_sos.errors import MemoryLimitError, WorkLimitError
from pyscf_sos.hamiltonian import Hamiltonian, is_sparse, sparse_eris
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array
from pyscf_sos.verifier.counts import free_groups
from pyscf_sos.verifier.vacuity import searched_terms

#: The words that the expansion takes up at a time.
BATCH = 1 << 18
#: A round of NumPy calls on the words of one pattern, however few they are.
STEPS_PER_CALL = 100.0
#: The calls that multiply the words of one pattern by those of another.
STEPS_PER_PRODUCT = 4 * STEPS_PER_CALL
#: The summed coefficient of one word and its key, with the copies that merging makes.
BYTES_PER_TOTAL = 40.0
#: The overhead of an array of queued words, in words.
WORDS_PER_ARRAY = 4
FLOPS_PER_STEP, STEPS_PER_SECOND = 2000.0, 1e7
#: The elements of a panel of cubic generators that are formed at a time.
PANEL_ELEMENTS = 1 << 22
#: The elements of a matrix over orbital pairs that are compared at a time.
TILE_ELEMENTS = 1 << 20

_WORK_PER_CUBED_ORBITAL = 2e6
_LEAST_WORK, _MOST_WORK = 1e8, 1e11
#: The calls that check, estimate and split one table, however short it is.
_STEPS_PER_TABLE = 15 * STEPS_PER_CALL
#: The calls for the terms of one cubic component that fall into one Gram matrix.
STEPS_PER_CUBIC_PART = 40 * STEPS_PER_CALL
#: Words up to this long have too few contractions to matter.
_SHORT = 6
#: Where in each of two tables the sampled words lie.
_SAMPLES = np.random.default_rng(0).random((2, 32))


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The steps and megabytes that may be spent.

    Attributes:
        spent, held: the steps and the bytes that other stages of the same check take of them.
    """

    work: float = math.inf
    megabytes: float = math.inf
    spent: float = 0.0
    held: float = 0.0

    @classmethod
    def chosen(
        cls,
        norb: int,
        max_work: float | None,
        max_memory: float | None,
        beside: Effort | None = None,
    ) -> Limits:
        """The caller's limits, or else the default work and the machine's memory."""
        if max_work is None:
            max_work = min(max(_WORK_PER_CUBED_ORBITAL * int(norb) ** 3, _LEAST_WORK), _MOST_WORK)
        if not max_work > 0:
            raise ValueError(f"max_work must be positive, not {max_work!r}")
        limits = cls(work=max_work, megabytes=memory_limit(max_memory))
        return limits if beside is None else limits.less(beside.steps, beside.held)

    def less(self, steps: float, nbytes: float) -> Limits:
        """What is left beside another stage."""
        return replace(self, spent=self.spent + steps, held=self.held + nbytes)

    def check(self, steps: float, nbytes: float) -> None:
        steps, nbytes = self.spent + steps, self.held + nbytes
        if nbytes > 1e6 * self.megabytes:
            raise MemoryLimitError(
                f"this certificate needs {nbytes / 1e6:.4g} MB of memory or more, but max_memory "
                f"is {self.megabytes:g} MB"
            )
        if steps > self.work:
            raise WorkLimitError(
                f"this certificate needs {steps:.2g} steps of work or more, but max_work is "
                f"{self.work:.2g}. Raise it if you trust the file; 1e7 steps take about a second"
            )


def memory_limit(max_memory: float | None) -> float:
    """``max_memory`` in MB, or else the machine's memory."""
    if max_memory is None:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e6
    if not max_memory > 0:
        raise ValueError(f"max_memory must be positive, not {max_memory!r}")
    return max_memory


@dataclass(frozen=True, kw_only=True)
class Effort:
    """What one term takes.

    Attributes:
        ordering: those of the steps that the expansion counts again as it goes.
        held: the bytes of its own arrays.
        scratch: the bytes that are free again after it.
        words: how many words it adds to the expansion.
        length: the most factors in one of those.
    """

    steps: float = 0.0
    ordering: float = 0.0
    held: float = 0.0
    scratch: float = 0.0
    words: float = 0.0
    length: int = 0

    def __add__(self, other: Effort) -> Effort:
        return Effort(
            steps=self.steps + other.steps,
            ordering=self.ordering + other.ordering,
            held=self.held + other.held,
            scratch=max(self.scratch, other.scratch),
            words=self.words + other.words,
            length=max(self.length, other.length),
        )

    def times(self, is_complex: bool) -> Effort:
        """For complex arrays, if they are."""
        if not is_complex:
            return self
        steps = self.ordering + 4 * (self.steps - self.ordering)
        return replace(self, steps=steps, held=2 * self.held, scratch=3 * self.scratch)

    def nbytes(self, norb: int) -> float:
        """The peak. Equal words share a total, and symmetry leaves most possible words unused."""
        half = min(self.length // 2, norb)
        distinct = min(float(self.words), math.comb(2 * int(norb), half) ** 2 // 5)
        # Half as many again may wait to be merged.
        return self.held + self.scratch + self._waiting + 1.5 * BYTES_PER_TOTAL * distinct

    def left_for_expansion(self, limits: Limits) -> Limits:
        """The limits, less all that the expansion does not count for itself."""
        copies = self._waiting / 2
        return limits.less(self.steps - self.ordering, self.held + self.scratch + copies)

    @property
    def _waiting(self) -> float:
        return min(self.words, 2 * BATCH) * word_bytes(self.length)


def word_steps(length: int) -> float:
    """The steps for one word, most of which go into sorting its factors."""
    return 0.5 + length**2 / 32


def word_bytes(length: int) -> float:
    """The bytes of a word that waits for normal ordering, with the copies made on the way."""
    return 48.0 + 12 * length


def uses_pair_matrices(certificate: Certificate, ham: Hamiltonian | Polynomials) -> bool:
    """Whether the two-body part is checked as a matrix, without being expanded into words."""
    if certificate.density is None or not isinstance(ham, Hamiltonian) or ham.spinors:
        return False
    return ham.cderi is not None or ham.pair_matrix is not None


def estimate_effort(certificate: Certificate, ham: Hamiltonian | Polynomials) -> Effort:
    """The effort of verifying a well-formed certificate."""
    if uses_pair_matrices(certificate, ham):
        assert isinstance(ham, Hamiltonian) and certificate.density is not None
        total = _compared_density(certificate.density, ham)
        total += terms_effort(replace(certificate, density=None))
    else:
        total = _hamiltonian(ham) + terms_effort(certificate)
    return total + comparison_effort(certificate.hamiltonian, ham)


def terms_effort(certificate: Certificate) -> Effort:
    """The effort of expanding the certificate's side of the identity."""
    norb, density = int(certificate.norb), certificate.density
    if (symmetry := symmetry_of(certificate)) is not None:
        return _averaged(as_stored(certificate), len(symmetry))
    total = Effort() if density is None else _expanded_density(density, norb)
    for squares in certificate.squares:
        total += Effort() if squares.with_adjoints else _squares(squares)
    total += _cubic([squares for squares in certificate.squares if squares.with_adjoints])
    for term in certificate.ideal:
        total += ideal_effort(term, norb)
    total += _target(certificate)
    # The search for a state that meets custom constraints is in Python, with exact fractions.
    return total + Effort(steps=60.0 * searched_terms(certificate))


def _averaged(certificate: Certificate, maps: int) -> Effort:
    """How many words there are depends on the momenta, so the expansion counts those itself."""
    norb = int(certificate.norb)
    total = Effort(steps=norb * (maps + 2.0 * norb), held=norb * (32.0 * maps + 96.0 * norb))
    for term in certificate.ideal:
        total += ideal_effort(term, norb)
    for block in certificate.squares:
        if not block.with_adjoints:
            total += _squares(block)
            continue
        rank, count = block.factor.shape
        total += Effort(steps=STEPS_PER_CALL, held=block.factor.nbytes)
        for table in block.components:
            terms, linear = len(table.owner), int(np.count_nonzero(table.ladders[:, 1] < 0))
            steps = 30 * terms + rank * (linear + 200) * count / FLOPS_PER_STEP
            total += _stored(table) + Effort(steps=steps, scratch=16.0 * (linear + rank) * count)
    return replace(total, words=min(total.words, 2 * BATCH))


def comparison_effort(
    own: Hamiltonian | Polynomials | None, ham: Hamiltonian | Polynomials
) -> Effort:
    """Keeping a certificate's stored integrals beside others, and finding how they differ."""
    if own is None or own is ham:
        return Effort()
    if isinstance(own, Polynomials):
        return _stored(own)
    total = Effort(steps=stored_bytes(own) / 20, held=stored_bytes(own))
    if isinstance(ham, Polynomials) or own.cderi is not None or ham.cderi is not None:
        return total
    if is_sparse(own) or is_sparse(ham):
        return total
    if own.pair_matrix is not None and ham.pair_matrix is not None:
        return total
    first, second = unpacking_effort(own), unpacking_effort(ham)
    return total + Effort(steps=first.steps + second.steps, scratch=first.scratch + second.scratch)


def unpacking_effort(ham: Hamiltonian) -> Effort:
    """The effort of ``eris_as_stored``, and of a few passes over them."""
    if is_sparse(ham):
        return Effort(steps=stored_bytes(ham) / 24, scratch=min(4 * stored_bytes(ham), 64 * BATCH))
    size = ham.norb**4
    if ham.cderi is None:
        packed = sum(block.ndim == 2 for block in _two_body(ham))
        return Effort(steps=size / 2, scratch=8.0 * packed * size)
    naux, pairs = ham.cderi.shape
    steps = size / 2 + naux * (pairs**2 / FLOPS_PER_STEP + 1 + pairs / 20)
    return Effort(steps=steps, scratch=8.0 * (size + pairs**2))


def stored_bytes(ham: Hamiltonian | Polynomials) -> float:
    if isinstance(ham, Polynomials):
        return _stored(ham).held
    return float(sum(array.nbytes for array in (ham.h1, *_two_body(ham))))


def _two_body(ham: Hamiltonian) -> list[Array]:
    """The arrays as they are stored, since ``ham.eris`` would take the memory in question."""
    return ham._eri if ham.cderi is None else [ham.cderi]


def ideal_effort(term: IdealTerm, norb: int) -> Effort:
    f, r = term.multiplier, term.constraint
    if not isinstance(r, str):
        return _stored(f) + _stored(r) + _products(f.ladders, r.ladders)
    # A named constraint has at most one word for each mode and a constant, and is built in Python.
    modes = 2 * norb
    building = Effort(steps=_STEPS_PER_TABLE + 40.0 * modes, scratch=400.0 * (modes + 1))
    excitations = _products(f.ladders, np.array([[1, 0]]), copies=modes)
    return _stored(f) + building + excitations + _products(f.ladders, np.empty((1, 0), dtype=int))


def _squares(squares: Squares) -> Effort:
    rank, count = squares.factor.shape
    total = _gram(rank, count).times(squares.is_complex)
    for component in squares.components:
        ladders = component.ladders
        total += _stored(component) + Effort(steps=(rank + 2) * (count + 5) / 100)
        total += _products(_adjoint(ladders), ladders, copies=0.5)
    return total


def _target(certificate: Certificate) -> Effort:
    """Counting its states with long integers, and the inequalities."""
    if (target := certificate.target) is None:
        return Effort()
    n = int(certificate.norb)
    total = Effort(steps=n**2 * (10 + n / 200), scratch=n * (1000.0 + 4 * n))
    if certificate.inequalities is None:
        return total
    pairs = float(np.square(np.bincount(target.orbsym or (0,) * n)).sum())
    total += Effort(steps=float(n**4 + n**3), held=8.0 * n**2 + 64.0 * (n + 1) ** 3)
    total += Effort(scratch=200.0 * (n + 1) ** 3)
    total += _words(4 * pairs**2 + 4 * n * pairs, 4) + _calls(4 * n, 4 * STEPS_PER_CALL)
    for term in certificate.inequalities.terms:
        sizes, side = np.bincount(term.groups), len(term.polynomial)
        counts = float(np.prod(sizes[free_groups(sizes, certificate)] + 1.0))
        total += Effort(steps=2 * _STEPS_PER_TABLE + n**2 + counts * side, held=16.0 * n)
        total += Effort(scratch=48.0 * counts * side)
        if term.factor is not None:
            support = np.count_nonzero(term.factor.any(axis=0))
            total += _gram(len(term.factor), 2 * n) + Effort(steps=n * support**2 / 4)
    return total


def _cubic(blocks: list[Squares]) -> Effort:
    """All blocks share their Gram matrices over pairs of modes. Spin makes those smaller."""
    total, terms, rank, used = Effort(), 0, 0, set[int]()
    for block in blocks:
        total += Effort(steps=STEPS_PER_CALL, held=8.0 * block.factor.size)
        rank = max(rank, len(block.factor))
        for table in block.components:
            own = np.unique(table.ladders >> 1).tolist()
            total += _stored(table) + _cubic_component(table, len(block.factor), len(own))
            terms += len(table.owner)
            used.update(own)
    side = min(3 * terms, len(used) ** 2)
    row = max(side * len(used), min(terms, PANEL_ELEMENTS))
    panel = max(row, min(PANEL_ELEMENTS, row * rank))
    total += Effort(scratch=16.0 * side**2 + 32.0 * panel)
    return total.times(any(block.is_complex for block in blocks)) + _words(side**2, 4)


def _cubic_component(table: Polynomials, rank: int, modes: int) -> Effort:
    terms, linear = len(table.owner), int(np.count_nonzero(table.ladders[:, 1] < 0))
    side, columns = min(3 * terms, modes**2), min(terms, int(table.count))
    # There are three kinds of Gram matrices, and each mode leads to at most one of a kind.
    parts = 3 * min(3 * terms, modes)
    flops = rank * (side**2 * modes + linear * columns + 200 * (terms + columns + 2 * parts))
    contracting = Effort(
        steps=parts * STEPS_PER_CUBIC_PART + 30 * terms + side**2 / 10 + flops / FLOPS_PER_STEP,
        held=300.0 * terms + 1000.0 * parts,
        scratch=16.0 * linear * columns + 8.0 * rank * (2 * columns + 4) if linear else 0.0,
    )
    return contracting + _words(linear * terms, 4)


def _gram(rank: int, count: int) -> Effort:
    return Effort(
        steps=3 * STEPS_PER_CALL + rank * count**2 / FLOPS_PER_STEP + (count**2 + rank) / 10,
        held=8.0 * rank * count,
        scratch=16.0 * count**2 + 8.0 * rank * (count + 2),
    )


def _compared_density(density: DensitySquares, ham: Hamiltonian) -> Effort:
    n, (rank, pairs), cderi = ham.norb, density.vectors.shape, ham.cderi
    naux = 0 if cderi is None else len(cderi)
    flops = (rank + naux + 100) * pairs**2
    if cderi is not None and not density.shift.any() and np.array_equal(cderi, density.vectors):
        flops = 0
    return Effort(
        steps=(flops + 2 * naux * n**3) / FLOPS_PER_STEP + (rank + naux) * (70 + n**2 / 20),
        held=8.0 * rank * pairs,
        scratch=32.0 * min(pairs**2, TILE_ELEMENTS) + min(rank, naux) * pairs + 8.0 * naux,
    ) + _words(4 * n**2, 2)


def _expanded_density(density: DensitySquares, norb: int) -> Effort:
    rank, pairs = density.vectors.shape
    copies = Effort(held=16.0 * rank * pairs)
    return copies + _gram(rank, pairs + 1) + _words(2 * norb**4 + 4 * norb**3, 4)


def _hamiltonian(ham: Hamiltonian | Polynomials) -> Effort:
    if isinstance(ham, Polynomials):
        return _stored(ham) + _products(ham.ladders, np.empty((1, 0), dtype=int))
    if ham.cderi is not None:
        return unpacking_effort(ham) + _words(3 * ham.norb**4, 4)
    # Zeros are skipped, and a lattice has little else.
    blocks = _two_body(ham)
    if is_sparse(ham):
        nonzero = sum(len(tensor.values) for tensor in sparse_eris(ham))
    else:
        nonzero = sum(int(np.count_nonzero(v)) * (4 if v.ndim == 2 else 1) for v in blocks)
    return unpacking_effort(ham) + _words(3 // len(blocks) * int(nonzero), 4)


def _stored(table: Polynomials) -> Effort:
    terms, width = table.ladders.shape
    return Effort(
        steps=_STEPS_PER_TABLE + terms * (1 + width / 4),
        held=terms * (8.0 + table.coefficient.itemsize + 4 * width),
        scratch=terms * (40.0 + 24 * width),
    )


def _words(count: float, length: int) -> Effort:
    steps = count * word_steps(length)
    return Effort(steps=steps, ordering=steps, words=count, length=length)


def _calls(count: float, steps: float) -> Effort:
    """``count`` arrays of words, with ``steps`` for each however short it is."""
    return Effort(steps=count * steps, ordering=count * steps, words=count * WORDS_PER_ARRAY)


def _products(left: Array, right: Array, copies: float = 1.0) -> Effort:
    """Each word of ``left`` times each of ``right``, and the words that contractions add."""
    pairs, width = copies * len(left) * len(right), left.shape[1] + right.shape[1]
    if not pairs:
        return Effort()
    patterns = math.ceil(min(copies, 1) * _count_patterns(left) * _count_patterns(right))
    if width <= _SHORT:
        return _words(pairs, width) + _calls(patterns, STEPS_PER_PRODUCT + STEPS_PER_CALL)
    lengths = [(side >= 0).sum(axis=1) for side in (left, right)]
    # A sample stands for all pairs. One long word may outweigh them, so the longest is added.
    i, j = (np.append((at * len(n)).astype(int), n.argmax()) for at, n in zip(_SAMPLES, lengths))
    words = contracted_words(np.hstack([left[i], right[j]]))
    length = lengths[0][i] + lengths[1][j]
    count = pairs * words[:-1].mean() + words[-1]
    # Each swap of neighbours that orders a pattern is a call.
    calls = _calls(patterns, STEPS_PER_PRODUCT + STEPS_PER_CALL * (2 + length.mean()))
    longest = Effort(scratch=words[-1] * word_bytes(length[-1]) / 2)
    return _words(count, math.ceil(length.mean())) + calls + longest


def contracted_words(ladders: Array) -> Array:
    """For each word, at least the number of words that normal ordering turns it into."""
    # Each annihilator stays, or contracts with a creator of its mode on its right.
    partners = np.where(ladders & 1, -2, ladders + 1)
    position = np.arange(ladders.shape[1])
    meets = (partners[:, :, None] == ladders[:, None, :]) & (position[:, None] < position)
    return (1.0 + meets.sum(axis=2)).prod(axis=1)


def pattern_codes(ladders: Array) -> Array:
    """A number for each word that says where its creators, annihilators and padding stand."""
    return np.where(ladders < 0, 0, 1 + (ladders & 1)) @ 3 ** np.arange(ladders.shape[1])


def _count_patterns(ladders: Array) -> int:
    return len(np.unique(pattern_codes(ladders)))


def _adjoint(ladders: Array) -> Array:
    return np.where(ladders < 0, ladders, ladders ^ 1)[:, ::-1]
