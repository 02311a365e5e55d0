"""What the verification of a stranger's certificate will take, estimated before any of it is done.

Work is counted in steps. A step brings one word of four factors to normal order, and takes about
0.1 µs. Each kind of term has its own function, which :func:`estimate_effort` adds up.
"""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np

from pyscf_sos.certificate import Certificate, DensitySquares, IdealTerm, Squares
from pyscf_sos.errors import MemoryLimitError, WorkLimitError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array

#: The words that the expansion takes up at a time.
BATCH = 1 << 18
#: A round of NumPy calls on the words of one pattern, however few they are.
STEPS_PER_CALL = 100.0
#: A total of the expansion, with the copies that merging makes.
BYTES_PER_TOTAL = 56.0
FLOPS_PER_STEP = 2000.0
#: The elements of a panel of cubic generators that are formed at a time.
PANEL_ELEMENTS = 1 << 22

_WORK_PER_CUBED_ORBITAL = 2e6
_LEAST_WORK, _MOST_WORK = 1e8, 1e11
#: Words up to this long have too few contractions to matter.
_SHORT = 6
#: Where in each of two tables the sampled words lie.
_SAMPLES = np.random.default_rng(0).random((2, 32))


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The steps and megabytes that may be spent."""

    work: float = math.inf
    megabytes: float = math.inf

    @classmethod
    def chosen(cls, norb: int, max_work: float | None, max_memory: float | None) -> Limits:
        """The caller's limits, or else the default work and the machine's memory."""
        if max_work is None:
            max_work = min(max(_WORK_PER_CUBED_ORBITAL * int(norb) ** 3, _LEAST_WORK), _MOST_WORK)
        if not max_work > 0:
            raise ValueError(f"max_work must be positive, not {max_work!r}")
        return cls(work=max_work, megabytes=memory_limit(max_memory))

    def check(self, steps: float, nbytes: float) -> None:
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
        held: the bytes of its own arrays.
        scratch: the bytes that are free again after it.
        words: how many words it adds to the expansion.
        length: the most factors in one of those.
    """

    steps: float = 0.0
    held: float = 0.0
    scratch: float = 0.0
    words: float = 0.0
    length: int = 0

    def __add__(self, other: Effort) -> Effort:
        return Effort(
            steps=self.steps + other.steps,
            held=self.held + other.held,
            scratch=max(self.scratch, other.scratch),
            words=self.words + other.words,
            length=max(self.length, other.length),
        )

    def nbytes(self, norb: int) -> float:
        """The peak. Equal words share a total, and symmetry leaves most possible words unused."""
        half = min(self.length // 2, norb)
        distinct = min(float(self.words), math.comb(2 * int(norb), half) ** 2 // 5)
        waiting = min(self.words, 2 * BATCH) * word_bytes(self.length)
        return self.held + self.scratch + waiting + BYTES_PER_TOTAL * distinct


def word_steps(length: int) -> float:
    """The steps for one word, most of which go into sorting its factors."""
    return 0.5 + length**2 / 32


def word_bytes(length: int) -> float:
    """The bytes of a word that waits for normal ordering, with the copies made on the way."""
    return 48.0 + 12 * length


def uses_pair_matrices(certificate: Certificate, ham: Hamiltonian | Polynomials) -> bool:
    """Whether the two-body part is checked as a matrix, without being expanded into words."""
    packed = isinstance(ham, Hamiltonian) and not (ham.cderi is None and ham.pair_matrix is None)
    return packed and certificate.density is not None


def estimate_effort(certificate: Certificate, ham: Hamiltonian | Polynomials) -> Effort:
    """The effort of verifying a well-formed certificate."""
    norb, density = int(certificate.norb), certificate.density
    if uses_pair_matrices(certificate, ham):
        assert isinstance(ham, Hamiltonian) and density is not None
        total = _compared_density(density, ham)
    else:
        total = _hamiltonian(ham)
        if density is not None:
            total += _expanded_density(density, norb)
    for squares in certificate.squares:
        total += Effort() if squares.with_adjoints else _squares(squares)
    total += _cubic([squares for squares in certificate.squares if squares.with_adjoints])
    for term in certificate.ideal:
        total += ideal_effort(term, norb)
    return total


def ideal_effort(term: IdealTerm, norb: int) -> Effort:
    f, r = term.multiplier, term.constraint
    if not isinstance(r, str):
        return _stored(f) + _stored(r) + _products(f.ladders, r.ladders)
    # A named constraint has at most one word for each mode, and is built in Python.
    terms = 2 * norb + 1
    products = _products(f.ladders, np.array([[1, 0]]), copies=terms)
    return _stored(f) + Effort(steps=20.0 * terms, scratch=400.0 * terms) + products


def _squares(squares: Squares) -> Effort:
    rank, count = squares.factor.shape
    total = _gram(rank, count)
    for component in squares.components:
        ladders = component.ladders
        total += _stored(component) + Effort(steps=(rank + 1) * count / 100)
        total += _products(_adjoint(ladders), ladders, copies=0.5)
    return total


def _cubic(blocks: list[Squares]) -> Effort:
    """All blocks share their Gram matrices over pairs of modes. Spin makes those smaller."""
    total, pairs, modes = Effort(), 0, np.zeros(0, dtype=int)
    for block in blocks:
        rank, count = block.factor.shape
        total += Effort(held=8.0 * rank * count, scratch=8.0 * rank * count)
        for table in block.components:
            terms, used = len(table.owner), np.unique(table.ladders >> 1)
            pairs, modes = pairs + 3 * terms, np.union1d(modes, used)
            side, linear = min(3 * terms, len(used) ** 2), int((table.ladders[:, 1] < 0).sum())
            flops = rank * (side**2 * len(used) + linear * count + 200 * (terms + count))
            contracting = Effort(
                steps=50 * STEPS_PER_CALL + 30 * terms + flops / FLOPS_PER_STEP,
                held=200.0 * terms,
                scratch=16.0 * linear * count,
            )
            total += _stored(table) + contracting + _words(linear * terms, 4)
    side = min(pairs, len(modes) ** 2)
    panel = max(
        side * len(modes),
        min(PANEL_ELEMENTS, side * len(modes) * sum(len(b.factor) for b in blocks)),
    )
    return total + Effort(scratch=16.0 * side**2 + 32.0 * panel) + _words(side**2, 4)


def _gram(rank: int, count: int) -> Effort:
    return Effort(
        steps=STEPS_PER_CALL + rank * count**2 / FLOPS_PER_STEP + (count**2 + rank) / 10,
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
        steps=(flops + 2 * naux * n**3) / FLOPS_PER_STEP + (rank + naux) * (50 + n**2 / 20),
        held=8.0 * rank * pairs,
        scratch=32.0 * min(pairs**2, 1 << 20),
    ) + _words(4 * n**2, 2)


def _expanded_density(density: DensitySquares, norb: int) -> Effort:
    rank, pairs = density.vectors.shape
    copies = Effort(held=16.0 * rank * pairs)
    return copies + _gram(rank, pairs + 1) + _words(2 * norb**4 + 4 * norb**3, 4)


def _hamiltonian(ham: Hamiltonian | Polynomials) -> Effort:
    if isinstance(ham, Polynomials):
        return _stored(ham) + _products(ham.ladders, np.empty((1, 0), dtype=int))
    size = ham.norb**4
    if ham.cderi is not None:
        unpacking = Effort(steps=len(ham.cderi) * size / FLOPS_PER_STEP, scratch=10.0 * size)
        return unpacking + _words(3 * size, 4)
    # Zeros are skipped, and a lattice has little else.
    packed = ham.pair_matrix
    blocks, copies = (ham.eris, 1) if packed is None else ([packed], 12)
    unpacking = Effort(steps=size / 10, scratch=8.0 * size)
    return unpacking + _words(copies * sum(map(np.count_nonzero, blocks)), 4)


def _stored(table: Polynomials) -> Effort:
    terms, width = table.ladders.shape
    return Effort(
        steps=3 * STEPS_PER_CALL + terms * (1 + width / 4),
        held=terms * (16.0 + 4 * width),
        scratch=terms * (40.0 + 24 * width),
    )


def _words(count: float, length: int) -> Effort:
    return Effort(steps=count * word_steps(length), words=count, length=length)


def _products(left: Array, right: Array, copies: float = 1.0) -> Effort:
    """Each word of ``left`` times each of ``right``, and the words that contractions add."""
    pairs, width = copies * len(left) * len(right), left.shape[1] + right.shape[1]
    if not pairs:
        return Effort()
    if width <= _SHORT:
        return _words(pairs, width)
    lengths = [(side >= 0).sum(axis=1) for side in (left, right)]
    # A sample stands for all pairs. One long word may outweigh them, so the longest is added.
    i, j = (np.append((at * len(n)).astype(int), n.argmax()) for at, n in zip(_SAMPLES, lengths))
    words = contracted_words(np.hstack([left[i], right[j]]))
    length = lengths[0][i] + lengths[1][j]
    count = pairs * words[:-1].mean() + words[-1]
    # Each pair of patterns is a call, and so is each swap of neighbours that orders one.
    patterns = copies * _count_patterns(left) * _count_patterns(right)
    calls = Effort(steps=STEPS_PER_CALL * patterns * (2 + length.mean()))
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
    return len(set(pattern_codes(ladders).tolist()))


def _adjoint(ladders: Array) -> Array:
    return np.where(ladders < 0, ladders, ladders ^ 1)[:, ::-1]
