"""The work and memory of ``cost`` for an untrusted certificate, in the verifier's units."""

from __future__ import annotations

import numpy as np

from pyscf_sos.certificate import (
    Certificate,
    DensitySquares,
    IdealTerm,
    Squares,
    as_stored,
    symmetry_of,
)
from pyscf_sos.certificate.averages import written_bytes
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier.effort import (
    FLOPS_PER_STEP,
    STEPS_PER_CALL,
    Effort,
    contracted_words,
    estimate_effort,
    ideal_effort,
)

#: Python handles a product of ladder operators this many times slower than the verifier.
_PYTHON = 100.0
_BYTES_PER_PYTHON_WORD = 400.0
#: The most Fock builds of the SCF for the error of the tables, and of that for a default energy.
_ROUGH_FIELDS, _FULL_FIELDS = 17, 305


def writing_out_effort(certificate: Certificate) -> Effort:
    """That of turning an average into plain generators, whose rows are then made orthogonal."""
    if (symmetry := symmetry_of(certificate)) is None:
        return Effort()
    stored = as_stored(certificate)
    multipliers = [Squares("", np.ones((1, 1)), (term.multiplier,)) for term in stored.ideal]
    nbytes = written_bytes([*stored.squares, *multipliers], symmetry)
    rows = 2 * len(symmetry) * sum(len(block.factor) for block in stored.squares)
    calls = 50 * STEPS_PER_CALL * len(symmetry) * sum(len(b.components) for b in stored.squares)
    flops = nbytes / 64 * (100 * certificate.norb + min(rows, 20 * certificate.norb**2))
    return Effort(steps=calls + flops / FLOPS_PER_STEP, scratch=nbytes)


def pricing_effort(certificate: Certificate) -> Effort:
    """The effort of ``estimate_cost``: the generators as unitaries, and the check of the shift."""
    norb, total = int(certificate.norb), Effort()
    for squares in (block.written_out() for block in certificate.squares):
        (rank, count), members = squares.factor.shape, len(squares.components)
        total += Effort(
            steps=members * (members + rank + count),
            held=8.0 * rank * (2 * count + 4 * members),
            scratch=8.0 * members**2,
        )
        for component in squares.components:
            total += _encoding(component, rank, members)
    if certificate.density is not None:
        rank, pairs = certificate.density.vectors.shape
        total += Effort(held=32.0 * rank * pairs) + _unitaries(8 * norb**2, 2, rank)
        total += _singular_values(3 * rank, norb) + _tables(certificate.density, norb)
        total += _mean_fields(_ROUGH_FIELDS, rank, norb)
    for term in certificate.ideal:
        total += _shift(term, norb)
    return total


def default_energy_effort(certificate: Certificate, has_circuit: bool) -> Effort:
    """Hartree-Fock, for which generators with no circuit are multiplied out into integrals."""
    norb, density = int(certificate.norb), certificate.density
    if has_circuit and density is not None:
        return _mean_fields(_FULL_FIELDS, len(density.vectors), norb)
    expansion = estimate_effort(certificate, Polynomials.from_terms([{}]))
    words = min(expansion.words, 4.0 * norb**4)
    integrals = Effort(steps=_PYTHON * words, held=_BYTES_PER_PYTHON_WORD * words + 200.0 * norb**4)
    return expansion + expansion + integrals + _mean_fields(_FULL_FIELDS, norb, norb)


def _mean_fields(count: int, rank: int, norb: int) -> Effort:
    flops = 8.0 * (rank + 10) * norb**3
    return Effort(steps=count * (STEPS_PER_CALL + flops / FLOPS_PER_STEP), scratch=2e3 * norb**2)


def _tables(density: DensitySquares, norb: int) -> Effort:
    """Shared bases are multiplied out a rank at a time."""
    if density.bases is None:
        return Effort()
    ranks, copies, bases = density.bases.weights.shape
    return Effort(
        steps=ranks * copies * bases * norb * (0.2 + 10.0 * norb / FLOPS_PER_STEP),
        scratch=40.0 * copies * norb * (bases + 2 * norb),
    )


def _encoding(table: Polynomials, rank: int, members: int) -> Effort:
    lengths = np.count_nonzero(table.ladders >= 0, axis=1)
    products = float(np.exp2(lengths).sum())
    modes = len(np.unique(table.ladders >> 1))
    # Products of two Majorana operators make up matrices. Longer words contract to them too.
    side = min(modes, 2 * int(np.count_nonzero(lengths > 1)))
    searching = Effort(steps=side * (5 * STEPS_PER_CALL + products / 100))
    weights = Effort(
        steps=rank * products * members / FLOPS_PER_STEP, scratch=8 * products * members
    )
    unitaries = _unitaries(products, int(lengths.max(initial=0)), rank)
    return unitaries + searching + weights + _singular_values(rank, side / 2)


def _unitaries(products: float, length: int, rank: int) -> Effort:
    """A word of ``k`` factors is ``2^k`` products of Majorana operators."""
    return Effort(
        steps=50 * STEPS_PER_CALL + products * (10 + 2 * length + rank / 50),
        scratch=products * (100.0 + 50 * length) + 16 * min(rank * products, 1 << 22),
    )


def _singular_values(count: int, side: float) -> Effort:
    return Effort(steps=count * (side**2 + 10 * side**3 / FLOPS_PER_STEP), scratch=128.0 * side**2)


def _shift(term: IdealTerm, norb: int) -> Effort:
    """A constraint that only counts electrons needs no commutator."""
    f, r = term.multiplier, term.constraint
    if isinstance(r, str):
        words = 2.0 * norb
    else:
        slices = (r.ladders[k : k + 1000] for k in range(0, len(r.ladders), 1000))
        words = sum(float(contracted_words(ladders).sum()) for ladders in slices)
        if not _counts_electrons(r):
            words += (
                2 * ideal_effort(term, norb).steps + 2 * ideal_effort(IdealTerm(f, r), norb).steps
            )
    return Effort(
        steps=_PYTHON * words + f.ladders.size,
        held=16.0 * len(f.owner) + 4 * f.ladders.size,
        scratch=_BYTES_PER_PYTHON_WORD * words + 40.0 * f.ladders.size,
    )


def _counts_electrons(table: Polynomials) -> bool:
    ladders = table.ladders
    if ladders.shape[1] != 2:
        return False
    return bool(np.all(ladders[:, 0] >> 1 == ladders[:, 1] >> 1))
