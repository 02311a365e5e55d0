"""Spin-free generators in the DFTHC form of Low et al., for which a circuit is known."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
from pyscf import lib

from openfermion_sos.costs.checks import certificate_of, whole
from openfermion_sos.decomposition import Decomposition
from pyscf_sos import Certificate
from pyscf_sos.backend import Array, replacing
from pyscf_sos.certificate import DensitySquares, Squares
from pyscf_sos.verifier import EPSILON

#: The circuit selects among at least this many ranks.
_FEWEST_RANKS = 2
_CHUNK = 256


def dfthc_toffolis(
    norb: int,
    rank: int,
    bases: int,
    copies: int,
    rotation_bits: int = 15,
    coefficient_bits: int = 15,
) -> int:
    """The Toffoli gates in one step of the walk, for the DFTHC sizes ``(R, B, C)``.

    An exact factorisation has a ``rank`` for each generator, up to ``norb`` bases and one copy.

    Args:
        norb: the number of spatial orbitals.
        rotation_bits: the bits of each Givens angle.
        coefficient_bits: the bits of each probability in the state preparations.
    """
    n, rank = whole("norb", norb, 1), whole("rank", rank, 0)
    bases, copies = whole("bases", bases, 1), whole("copies", copies, 1)
    angle_bits = whole("rotation_bits", rotation_bits, 1)
    keep_bits = whole("coefficient_bits", coefficient_bits, 1)
    squares, terms = rank * copies, bases + 1
    generators = n + squares
    outer_bits, inner_bits = _bits(generators) + keep_bits, _bits(terms) + keep_bits

    def cheapest(lookup: Callable[[int], int]) -> int:
        return min(lookup(1 << k) for k in range(_bits(generators * terms) + 1))

    outer = 8 * _bits(generators) + outer_bits
    outer += cheapest(lambda k: _blocks(generators, k) + k * outer_bits)
    outer += cheapest(lambda k: _blocks(generators, k) + k)
    inner = 8 * _bits(terms) + inner_bits + n
    inner += cheapest(lambda k: squares * _blocks(terms, k) + k * inner_bits)
    inner += cheapest(lambda k: _blocks(squares, k) + k * terms)
    select = 3 * n + rank * bases + rank + bases + 4 * angle_bits * (n - 1) + 7
    return outer + 2 * (inner + select) + outer_bits + 2 * inner_bits + 3


def export_dfthc(decomposition: Decomposition, path: str | os.PathLike[str]) -> None:
    """Write spin-free generators as the ``.npz`` file that the ``dfthcbe`` package reads.

    With ``n_u`` the occupation of orbital ``u`` by both spins, the generators are
    ``(w_B[r] + Σ_b W[r,b] (n_U[r,b] − 1))/√2``, and for each spin ``√w_plus a_u_plus`` and
    ``√w_minus a†_u_minus``. Their squares add up to ``H − shift − certificate.energy``.
    """
    certificate = certificate_of(decomposition)
    if not has_dfthc_form(certificate):
        raise ValueError(
            "only algebra 'spin-free', with integrals that are the same for both spins, has the "
            f"DFTHC form; this decomposition (algebra {certificate.algebra!r}) does not"
        )
    assert certificate.density is not None
    n, density = certificate.norb, certificate.density
    with replacing(path) as temporary, open(temporary, "wb") as file:
        rank, bases = dfthc_sizes(density)
        padding = rank - len(density.vectors)
        weights, orbitals = np.linalg.eigh(
            _matrices(np.pad(density.vectors, ((0, padding), (0, 0))))
        )
        constants = weights.sum(axis=1) - np.pad(density.centres, (0, padding))
        used = np.sort(np.argsort(np.abs(weights), axis=1)[:, n - bases :], axis=1)
        (w_plus, u_plus), (w_minus, u_minus) = (_orbitals(certificate, kind) for kind in (0, 1))
        # The circuit has a slot for each orbital, also where the weight is zero.
        unused = max(n - len(w_plus) - len(w_minus), 0)
        np.savez(
            file,
            U=np.take_along_axis(orbitals.swapaxes(1, 2), used[:, :, None], axis=1),
            W=np.take_along_axis(weights, used, axis=1)[:, :, None],
            w_B=constants[:, None],
            w_plus=np.append(w_plus, np.zeros(unused)),
            u_plus=np.vstack([u_plus, np.eye(unused, n)]),
            w_minus=w_minus,
            u_minus=u_minus,
        )


def dfthc_sizes(density: DensitySquares) -> tuple[int, int]:
    """The ranks, and the most orbitals that one generator weighs by more than rounding."""
    bases = 1
    for start in range(0, len(density.vectors), _CHUNK):
        sizes = np.abs(np.linalg.eigvalsh(_matrices(density.vectors[start : start + _CHUNK])))
        rounding = 16 * sizes.shape[1] * EPSILON * sizes.max(axis=1, keepdims=True)
        bases = max(bases, int((sizes > rounding).sum(axis=1).max()))
        if bases == sizes.shape[1]:
            break
    return max(len(density.vectors), _FEWEST_RANKS), bases


def has_dfthc_form(certificate: Certificate) -> bool:
    """Whether the generators are densities, and at most one ``a`` or ``a†`` for each orbital."""
    n, blocks = certificate.norb, certificate.squares
    linear = all(_is_ladder_block(b, n, 0) or _is_ladder_block(b, n, 1) for b in blocks)
    return certificate.density is not None and linear and sum(len(b.factor) for b in blocks) <= n


def _matrices(vectors: Array) -> Array:
    return vectors[:, lib.unpack_tril(np.arange(vectors.shape[1], dtype=float)).astype(int)]


def _is_ladder_block(squares: Squares, norb: int, creates: int) -> bool:
    """Whether the components are the annihilators, or the creators, of spin α and of spin β."""
    orbitals = np.arange(norb)
    return len(squares.components) == 2 and all(
        np.array_equal(table.ladders, (4 * orbitals + 2 * spin + creates)[:, None])
        and np.array_equal(table.owner, orbitals)
        and np.all(table.coefficient == 1)
        for spin, table in enumerate(squares.components)
    )


def _orbitals(certificate: Certificate, creates: int) -> tuple[Array, Array]:
    """The weights and unit vectors of the annihilators, or of the creators."""
    n = certificate.norb
    factors = [b.factor for b in certificate.squares if _is_ladder_block(b, n, creates)]
    rows = np.vstack([np.zeros((0, n)), *factors])
    rows = rows[rows.any(axis=1)]
    weights = np.square(rows).sum(axis=1)
    return weights, rows / np.sqrt(weights)[:, None]


def _bits(count: int) -> int:
    return (count - 1).bit_length()


def _blocks(count: int, size: int) -> int:
    return -(-count // size)
