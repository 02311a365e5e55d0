"""Terms that are stored as one representative of their images under a symmetry."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from pyscf_sos.certificate.terms import IdealTerm, Squares
from pyscf_sos.integrals.fourier import SiteWords
from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.integrals.sparse import check_room
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array

_EPSILON = float(np.finfo(float).eps)

Term = TypeVar("Term", bound=Squares | IdealTerm)


@dataclass(frozen=True, eq=False)
class Averaged(Sequence[Term], Generic[Term]):
    """Squares or ideal terms, of which only the mean over a symmetry's maps is meant.

    It reads like a tuple of plain terms in the given orbitals. Those are written out when they are
    first read, which for a lattice takes ``n⁴`` memory. For a real Hamiltonian a complex generator
    then gives two, its real and its imaginary part, since the conjugate identity holds too.
    """

    representatives: tuple[Term, ...]
    symmetry: Symmetry

    @cached_property
    def _plain(self) -> tuple[Any, ...]:
        terms: Sequence[Any] = self.representatives
        if terms and isinstance(terms[0], IdealTerm):
            return tuple(_averaged_ideal(term, self.symmetry) for term in terms)
        return tuple(_averaged_squares(terms, self.symmetry))

    def __len__(self) -> int:
        return len(self._plain)

    def __getitem__(self, index: Any) -> Any:
        return self._plain[index]

    def __add__(self, other: Iterable[Term]) -> tuple[Term, ...]:
        return (*self, *other)

    def __radd__(self, other: Iterable[Term]) -> tuple[Term, ...]:
        return (*other, *self)


def written_bytes(blocks: Sequence[Squares], symmetry: Symmetry) -> float:
    """About the peak memory of writing squares out."""
    tables = [(len(block.factor), table) for block in blocks for table in block.components]
    if symmetry.waves is None:
        return float(len(symmetry) * sum(32 * table.ladders.size for _, table in tables))
    norb = float(symmetry.images.shape[1])
    return 64.0 * len(symmetry) * sum(rank * norb ** t.ladders.shape[1] for rank, t in tables)


def writing_out_charge(blocks: Sequence[Squares], norb: int, residual: float) -> float:
    """What the verifier may charge for these squares in the sites, beyond that in the waves.

    It sums over words, and a word of the ``residual`` in waves is ``n⁴`` words of size ``1 / n²``.
    """
    sizes = (np.square(np.abs(block.factor).sum(axis=1)).sum() for block in blocks)
    sums = (len(b.factor) * (norb if b.with_adjoints else 1) + 16 * norb for b in blocks)
    rounding = (
        (16 if any(np.iscomplexobj(b.factor) for b in blocks) else 4)
        * _EPSILON
        * float(sum(size * length for size, length in zip(sizes, sums)))
    )
    return rounding + norb**2 * max(residual, 0.0)


def _averaged_ideal(term: IdealTerm, symmetry: Symmetry) -> IdealTerm:
    """The named constraints are the same in all orbitals."""
    images = Polynomials.concatenate(symmetry.mapped(term.multiplier))
    mean = images.combine(np.full(len(symmetry), 1 / len(symmetry)))
    if symmetry.waves is not None and len(mean.owner):
        words = SiteWords([mean], symmetry.waves)
        (values,) = words.coefficients(mean, np.ones((1, 1)))
        mean = words.basis.combine(values if symmetry.is_complex else values.real)
    return replace(term, multiplier=mean)


def _averaged_squares(blocks: Sequence[Squares], symmetry: Symmetry) -> Iterator[Squares]:
    """In a lattice's sites, the blocks of one family and component become one."""
    scale = len(symmetry) ** -0.5
    if symmetry.waves is None:
        for block in blocks:
            images = tuple(image for own in block.components for image in symmetry.mapped(own))
            yield replace(block, factor=scale * block.factor, components=images)
        return
    families: dict[tuple[str, int, bool], list[tuple[Polynomials, Array]]] = {}
    for block in blocks:
        for k, table in enumerate(block.components if block.factor.size else ()):
            key = block.name.rpartition(":")[0] or block.name, k, block.with_adjoints
            if len(table.owner):
                families.setdefault(key, []).append((table, scale * block.factor))
    check_room(written_bytes(blocks, symmetry), "writing these generators out in the sites")
    for (name, k, with_adjoints), parts in families.items():
        words = SiteWords([table for table, _ in parts], symmetry.waves)
        rows = np.vstack(
            [words.coefficients(one, f) for table, f in parts for one in symmetry.mapped(table)]
        )
        rows = rows if symmetry.is_complex else np.vstack([rows.real, rows.imag])
        yield Squares(f"{name}:{k}", _fewest_rows(rows), (words.basis,), with_adjoints)


def _fewest_rows(rows: Array) -> Array:
    """Rows with the same Gram matrix. Images of a generator may coincide."""
    if len(rows) > rows.shape[1]:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    values, vectors = np.linalg.eigh(rows @ rows.conj().T)
    return vectors[:, values > 4 * _EPSILON * values[-1]].conj().T[::-1] @ rows
