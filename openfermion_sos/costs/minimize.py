"""Cheaper generators for the same bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from openfermion_sos.checks import certificate_of, positive, whole, with_certificate
from openfermion_sos.costs.claim import carried_bound
from openfermion_sos.costs.density import best_shifted, principal_axes, shifted
from openfermion_sos.costs.descent import descend
from openfermion_sos.costs.encoding import Encoding
from openfermion_sos.costs.shift import conserves
from openfermion_sos.decomposition import Decomposition
from pyscf_sos import Certificate
from pyscf_sos.backend import Array, Budget, named_operator, stoppable
from pyscf_sos.certificate import DensitySquares, IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials


@stoppable()
def minimize_normalization(
    decomposition: Decomposition,
    *,
    max_cycle: int = 300,
    max_time: float | None = 60.0,
    leading: int = 300,
) -> Decomposition:
    """A decomposition of the same Hamiltonian, with generators that make ``Λ`` smaller.

    The generators of each block are mixed by an orthogonal matrix. Where the electron count is
    fixed, they also gain multiples of ``N − η``, which changes the shift (BLISS). The search is
    local, and repeatable unless it is cut short by ``max_time`` or Ctrl-C.

    The result is a certificate for the same bound. Only where the rounding of the new generators
    would show in ``verify`` is it taken off the bound. For plane waves and other complex orbitals,
    it is in the orbitals of ``to_real_orbitals``.

    Args:
        max_cycle: a limit on the iterations for each block.
        max_time: the seconds that the iterations of all blocks share, or ``None``.
        leading: how many generators of each block are mixed, the largest first.
    """
    old = certificate_of(decomposition)
    budget = Budget.of(None, None if max_time is None else positive("max_time", max_time))
    search = _Search(old, whole("max_cycle", max_cycle, 0), budget, whole("leading", leading, 1))
    budget.stop.defer()
    density = None if old.density is None else search.density(old.density)
    squares, ideal = list(old.squares), list(old.ideal)
    for k, block in enumerate(old.squares):
        if block.with_adjoints:  # bounding the rounding error of a mixing would take n⁶ time
            continue
        factor, amounts = search.block(block)
        squares[k] = replace(block, factor=factor)
        if amounts.any():
            squares[k], term = _with_number(squares[k], amounts, search.number)
            ideal.append(term)
    new = replace(old, squares=tuple(squares), ideal=tuple(ideal), density=density)
    new = replace(new, lower_bound=carried_bound(old, new))
    return with_certificate(decomposition, new)


class _Search:
    """Optimises block after block, each with a share of the time that is left."""

    def __init__(self, certificate: Certificate, max_cycle: int, budget: Budget, leading: int):
        self._certificate, self._max_cycle, self._leading = certificate, max_cycle, leading
        self._budget = budget
        self._work_left = sum(
            self._work(b) for b in certificate.without_density().squares if not b.with_adjoints
        )
        self._norb, nelec = certificate.norb, certificate.nelec
        self._electrons = None if certificate.sector == "fock" or nelec is None else sum(nelec)
        self.number = named_operator("N", self._norb, nelec or (0, 0))

    def block(self, block: Squares) -> tuple[Array, Array]:
        """The mixed factor, and the multiple of ``N − η`` to add to each of its rows."""
        share = self._work(block) / max(self._work_left, 1)
        self._work_left -= self._work(block)
        free = int(self._takes_number(block))
        if not self._max_cycle or len(block.factor) + free < 2 or self._budget.limit:
            return block.factor, np.zeros(len(block.factor))
        extended = (Polynomials.concatenate([c, *[self.number] * free]) for c in block.components)
        factor = np.pad(block.factor, ((0, 0), (0, free)))
        encoding = Encoding(list(extended))
        rows = np.argsort(-np.square(encoding.lambdas(factor)).sum(axis=1))[: self._leading]
        factor[rows] = descend(
            encoding, factor[rows], free, self._budget.share(share, self._max_cycle)
        )
        columns = block.factor.shape[1]
        return factor[:, :columns], factor[:, columns:].sum(axis=1)

    def density(self, given: DensitySquares) -> DensitySquares:
        if not len(given.vectors) or given.bases is not None:  # mixing would undo the sharing
            return given
        # Cholesky vectors have a smaller Λ than the principal axes only in local orbitals.
        starts = map(
            self._best_shifted, (given, principal_axes(given, self._norb, self._electrons))
        )
        encoding = Encoding(self._written_out(given).components)
        start = min(starts, key=lambda d: encoding.normalization(self._written_out(d).factor))
        if not self._max_cycle:
            return start
        factor, amounts = self.block(self._written_out(start))
        found = replace(start, vectors=2**0.5 * factor[:, 1:], centres=-(2**0.5) * factor[:, 0])
        if self._electrons is None:
            return found
        return self._best_shifted(shifted(found, 2**0.5 * amounts, self._norb, self._electrons))

    def _best_shifted(self, density: DensitySquares) -> DensitySquares:
        if self._electrons is None:
            return density
        return best_shifted(density, self._norb, self._electrons)

    def _written_out(self, density: DensitySquares) -> Squares:
        return replace(self._certificate, density=density).without_density().squares[0]

    def _takes_number(self, block: Squares) -> bool:
        """Whether ``N − η`` may be added, and has an occupation to cancel."""
        if self._electrons is None or len(block.components) != 1:
            return False
        (table,) = block.components
        ladders = table.ladders
        counts = ladders.shape[1] > 1 and np.any(ladders[:, 0] == ladders[:, 1] + 1)
        return bool(counts) and conserves(table, np.ones(2 * self._norb))

    def _work(self, block: Squares) -> int:
        return min(len(block.factor), self._leading) * sum(len(c.owner) for c in block.components)


def _with_number(block: Squares, amounts: Array, number: Polynomials) -> tuple[Squares, IdealTerm]:
    """Add ``m r`` to each ``O``, with ``r = N − η``, and the ideal term that makes up for it.

    Since ``O`` commutes with ``r``, its square grows by ``f r + h.c.`` with ``f = m O + m² r / 2``.
    """
    basis = Polynomials.concatenate([block.components[0], number])
    growth = np.append(amounts @ block.factor, 0.5 * amounts @ amounts)
    extended = Squares(block.name, np.column_stack([block.factor, amounts]), (basis,))
    return extended, IdealTerm("N", basis.combine(-growth))
