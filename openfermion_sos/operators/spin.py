"""The spin-free part of integrals, and how far they are from it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from openfermion_sos.operators.index_order import converted_hamiltonian
from openfermion_sos.operators.reading import noise_level
from pyscf_sos import Hamiltonian, RepresentationError
from pyscf_sos.backend import Array, eris_as_stored, refuse_unless_plain
from pyscf_sos.polynomials import Word, format_word

SPIN_PAIRS = ((0, 0), (0, 1), (1, 1))


def spin_free_form(ham: Hamiltonian, for_algebra: bool) -> tuple[Hamiltonian, float]:
    """``ham`` with its noise averaged away, for sector ``spin`` or for the algebra ``spin-free``.

    That algebra needs eight-fold integrals, but lets the one-body part depend on spin. The caller
    must subtract the norm of the difference from its bound. A bound on that norm is returned too.
    """
    if for_algebra:
        refuse_unless_plain(ham, "algebra 'spin-free'", "Use 'g' or 'dqg'")
    if not ham.spin_dependent and (
        not for_algebra or ham.cderi is not None or ham.pair_matrix is not None
    ):
        return ham, 0.0
    eris = eris_as_stored(ham)
    h1, eri = spin_average(ham.h1s, eris)
    noise = noise_level(max(np.abs(h1).max(), abs(eri).max()))
    one_body, *two_body = (_worst(*part) for part in deviations(ham.h1s, eris, h1, eri))
    difference, word = max(two_body if for_algebra else [one_body, *two_body])
    if difference > noise:
        what = "algebra 'spin-free'" if for_algebra else "sector 'spin'"
        raise RepresentationError(
            f"{what} needs a spin-free {'interaction' if for_algebra else 'Hamiltonian'}, but the "
            f"term {format_word(word)} is {difference:.3g} away from its spin-free value"
        )
    swapped = eri.transpose(1, 0, 2, 3)
    if for_algebra and abs(eri - swapped).max() <= noise:
        eri = 0.5 * (eri + swapped)
    averaged = converted_hamiltonian(h1 if one_body[0] <= noise else ham.h1, eri, ham.ecore)
    return averaged, _distance(ham, averaged)


def _distance(ham: Hamiltonian, other: Hamiltonian) -> float:
    """The sum of the sizes of the terms in their difference. Each word has a norm of one."""
    alpha, mixed, beta = (own - others for own, others in zip(*map(eris_as_stored, (ham, other))))
    # The array of one spin holds each of its words four times.
    same_spin = sum(abs(antisymmetrised(block)).sum() for block in (alpha, beta)) / 4
    return float(np.abs(ham.h1s - other.h1s).sum() + abs(mixed).sum() + same_spin)


def spin_average(h1s: Array, eris: Sequence[Array]) -> tuple[Array, Array]:
    return h1s.mean(axis=0), 0.5 * (eris[1] + eris[1].transpose(2, 3, 0, 1))


def deviations(
    h1s: Array, eris: Sequence[Array], h1: Array, eri: Array
) -> list[tuple[Array, tuple[int, int]]]:
    """The size of each term's difference from ``h1`` and ``eri``, by block, with its spins."""
    found = [(np.abs(h1s - h1).max(axis=0), (0, 0))]
    for (left, right), block in zip(SPIN_PAIRS, eris):
        difference = antisymmetrised(block - eri) if left == right else block - eri
        found.append((abs(difference), (left, right)))
    return found


def antisymmetrised(eri: Array) -> Array:
    """The coefficients of the normal-ordered words of ``½ Σ (pq|rs) a†_p a†_r a_s a_q``."""
    half = eri - eri.transpose(0, 3, 2, 1)
    return 0.5 * (half - half.transpose(2, 1, 0, 3))


def _worst(sizes: Array, spins: tuple[int, int]) -> tuple[float, Word]:
    orbitals = np.unravel_index(sizes.argmax(), sizes.shape)
    modes = [2 * int(p) + spins[k // 2] for k, p in enumerate(orbitals)]
    creators = sorted(((mode, 1) for mode in modes[::2]), reverse=True)
    annihilators = sorted(((mode, 0) for mode in modes[1::2]), reverse=True)
    return float(sizes.max()), (*creators, *annihilators)
