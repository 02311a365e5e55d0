"""Tells from the integrals whether indices count spin orbitals, which no flag says reliably."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from pyscf import ao2mo, lib
from scipy.sparse.csgraph import connected_components

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.source import FcidumpError
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.typing import Array

#: Integrals between the spins up to this share of the largest are the writer's rounding.
_NOISE = 1e-12
#: Below this share they may be noise or damage, and are no sign of spatial orbitals.
_WEAK = 1e-6
#: The Gaunt and Breit terms split a pair of levels, in water by up to 5% of the spacing of pairs.
#: Spatial orbitals may come that close by chance, but not for this many densities.
_MAGNETIC, _DENSITIES = 0.15, 5
OVERRIDE = "spin_orbitals=True or False (--spin-orbitals, --no-spin-orbitals) settles that"


class _Evidence(IntEnum):
    NONE = 0
    POSSIBLE = 1
    CLEAR = 2


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """``beta`` marks the spin orbitals of β spin."""

    description: str
    beta: Array


def interleaved(size: int) -> Assignment:
    return Assignment(description="odd indices α, even ones β", beta=np.arange(size) % 2 == 1)


def stacked(size: int) -> Assignment:
    return Assignment(description="first α, then β", beta=np.arange(size) >= size // 2)


def spin_assignments(coupling: Array) -> list[Assignment]:
    """The ways to halve the orbitals so that no electron passes from one half to the other.

    ``coupling[p, q]`` is the largest of ``|h[p, q]|`` and all ``|(pq|··)|``.
    """
    size = len(coupling)
    if size % 2:
        return []
    coupled = coupling > _NOISE * coupling.max()
    candidates = [interleaved(size), stacked(size)][: size // 2]
    count, group = connected_components(coupled, directed=False)
    beta = group != group[0]
    is_new = not any(np.array_equal(beta, known.beta) for known in candidates)
    if count == 2 and 2 * beta.sum() == size and is_new:
        candidates.append(Assignment(description="orbital 1 and its like are α", beta=beta))
    return [c for c in candidates if not coupled[c.beta[:, None] != c.beta].any()]


def fitting_spins(entries: Entries, norb: int) -> list[Assignment]:
    # A sample of the lines settles most files.
    sample = spin_assignments(_coupling(entries, norb, 1 + len(entries) // 10_000))
    return sample and spin_assignments(_coupling(entries, norb, 1))


def find_spins(entries: Entries, norb: int, demanded: bool, doubts: list[str]) -> Assignment | None:
    """The spins of the orbitals, or ``None`` if they are spatial ones or spinors."""
    if norb % 2 and demanded:
        raise FcidumpError(f"NORB={norb} is odd, so it cannot count spin orbitals")
    candidates = fitting_spins(entries, norb)
    if not candidates:
        return None
    two_body = entries.where(entries.rank == 4)
    grades = [_evidence(two_body, candidate.beta) for candidate in candidates]
    evidence, best = max(grades), candidates[grades.index(max(grades))]
    if demanded:
        if grades.count(evidence) > 1:
            doubts.append(f"more than one order of spins fits; this is used: {best.description}")
    elif evidence is _Evidence.CLEAR:
        doubts.append(
            f"the integrals are those of spin orbitals ({best.description}), and are read as "
            f"{norb // 2} spatial orbitals; {OVERRIDE}"
        )
    else:
        if evidence is _Evidence.POSSIBLE:
            doubts.append(
                f"the indices are read as spatial orbitals, but may count spin orbitals "
                f"({best.description}); {OVERRIDE}"
            )
        return None
    if flips := _coupling(entries, norb, 1)[best.beta[:, None] != best.beta].max():
        doubts.append(f"integrals of up to {flips:.1e} that change a spin are left out as rounding")
    return best


def lie_apart(entries: Entries, spins: Assignment) -> bool:
    """Whether the halves repel each other as distant fragments do, and not as α and β."""
    two_body = entries.where(entries.rank == 4)
    direct = _direct(two_body, len(spins.beta))
    between = direct[~spins.beta][:, spins.beta]
    is_weak = 0 <= between.min() <= between.max() < direct.diagonal().min()
    return bool(is_weak) and _evidence(two_body, spins.beta) is _Evidence.NONE


def nearly_fit(entries: Entries, spins: Assignment) -> bool:
    """Whether these are the spins but for noise or a few lines.

    Spatial orbitals that repel each other as α and β would are coupled alike across the halves.
    """
    coupling = _coupling(entries, len(spins.beta), 1)
    coupled, across = coupling > _WEAK * coupling.max(), spins.beta[:, None] != spins.beta
    within = coupled[~across & ~np.eye(len(across), dtype=bool)]
    if coupled[across].mean() > 0.5 * within.sum() / max(within.size, 1):
        return False
    return _evidence(entries.where(entries.rank == 4), spins.beta) is not _Evidence.NONE


def look_like_spinors(h1: Array, eri: Array) -> bool:
    """Whether these seem to be spin orbitals that each mix α and β, as those of GHF may.

    A potential that keeps time reversal has every level twice, whatever density it comes from. No
    spatial symmetry does that, since an arbitrary density breaks it.
    """
    if (n := len(h1)) % 2 or n < 4:
        return False
    within, between = _spacings(h1)
    if not (within < 1e-6 and between > 1e-4):
        return False
    rng = np.random.default_rng(0)
    spacings = (_spacings(_random_potential(eri, n, rng)) for _ in range(_DENSITIES))
    return all(between > 1e-4 and within < _MAGNETIC * between for within, between in spacings)


def _random_potential(eri: Array, n: int, rng: np.random.Generator) -> Array:
    if np.iscomplexobj(eri) or eri.size == n**4:
        density = rng.uniform(-1, 1, (n, n)) / n**2
        return np.tensordot(eri.reshape(n, n, n, n), density + density.T)
    matrix = ao2mo.restore(4, eri, n)
    return lib.unpack_tril(matrix @ (rng.uniform(-1, 1, len(matrix)) / len(matrix)))


def _spacings(matrix: Array) -> tuple[float, float]:
    """The largest within a pair of levels, and a typical one between pairs."""
    spacings = np.diff(np.linalg.eigvalsh(matrix / (largest(matrix) or 1.0)))
    return float(spacings[::2].max()), float(np.median(spacings[1::2]))


def _coupling(entries: Entries, norb: int, step: int) -> Array:
    # Index 0 collects the missing pairs of one-body lines and constants.
    table = np.zeros((norb + 1, norb + 1))
    sizes, (i, j, k, m) = np.abs(entries.values[::step]), entries.indices[:, ::step]
    np.maximum.at(table, (i, j), sizes)
    np.maximum.at(table, (k, m), sizes)
    # The diagonal couples nothing, and records the largest integral, which a sample may miss.
    table[1, 1] = largest(entries.values[entries.indices[1] > 0])
    return np.maximum(table, table.T)[1:, 1:]


def _scaled(two_body: Entries) -> Array:
    return two_body.values / (largest(two_body.values) or 1.0)


def _direct(two_body: Entries, size: int) -> Array:
    """``(pp|qq)`` as shares of the largest integral."""
    i, j, k, m = two_body.indices - 1
    direct, at = np.zeros((size, size)), (i == j) & (k == m)
    direct[i[at], k[at]] = direct[k[at], i[at]] = _scaled(two_body)[at].real
    return direct


def _evidence(two_body: Entries, beta: Array) -> _Evidence:
    """α and β repel each other as much as like spins do. Distant fragments repel each other less.

    A lattice gives no clear evidence: two orbitals on a site may repel just as two spins do.
    """
    i, j, k, m = two_body.indices - 1
    values, direct = _scaled(two_body), _direct(two_body, len(beta))
    alphas, betas, opposite = (
        direct[a][:, b] for a, b in ((~beta,) * 2, (beta,) * 2, (~beta, beta))
    )

    mixed_hopping = (beta[i] != beta[k]) & (i != j) & (k != m) & (np.abs(values) > _NOISE)
    if mixed_hopping.any():
        # Some writers leave out the (pp|pp) of one spin orbital, which multiplies zero.
        apart = ~np.eye(len(opposite), dtype=bool)
        between, within = np.abs(opposite[apart]).sum(), np.abs((alphas + betas)[apart]).sum() / 2
        if between > 0.95 * within:
            return _Evidence.CLEAR
        return _Evidence.POSSIBLE if between > 0.7 * within else _Evidence.NONE
    on_site = opposite.diagonal()
    fits = all(
        not same.any() or np.allclose(same, on_site, rtol=1e-6, atol=0)
        for same in (alphas.diagonal(), betas.diagonal())
    )
    return _Evidence.POSSIBLE if fits and on_site.any() else _Evidence.NONE
