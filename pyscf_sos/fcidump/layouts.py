"""Sorts the lines of restricted and unrestricted files by spin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.header import Header
from pyscf_sos.fcidump.source import fault
from pyscf_sos.typing import Array

_BLOCK_RANKS = (4, 4, 4, 2, 2, 0)
_BLOCK_ORDER = "two-body αα, ββ and αβ, one-body α and β, and the constant"


@dataclass(frozen=True)
class Blocks:
    """Lines with indices of spatial orbitals: one block of each kind, or α, β and αα, αβ, ββ."""

    norb: int
    constants: Entries
    one_body: list[Entries]
    two_body: list[Entries]


def sort_by_spin(entries: Entries, header: Header, norb: int) -> Blocks:
    rank = entries.rank
    outside = (entries.indices > norb).any(axis=0)
    out_of_range = f"has an index above NORB={norb}"
    if header.flag("IUHF") or (header.flag("UHF") and np.count_nonzero(rank == 0) >= 5):
        entries.refuse(outside, out_of_range)
        return _separated(entries.where(rank != 1), norb)
    if not (header.flag("UHF") or outside.any()):
        constants, one_body, two_body = (entries.where(rank == r) for r in (0, 2, 4))
        return Blocks(norb, constants, [one_body], [two_body])

    if header.flag("UHF") and not outside.any():
        if norb % 2:
            raise header.fault("NORB", "is odd, but with UHF=.TRUE. it counts spin orbitals")
        norb //= 2
    fits = entries.indices.max(initial=0) <= 2 * norb
    if header.flag("UHF"):
        entries.refuse((entries.indices > 2 * norb).any(axis=0), f"{out_of_range}, even for β")
        orbital, spin = np.divmod(entries.indices - 1, 2)
        complaint = "changes a spin; with UHF=.TRUE. odd indices are α and even ones β"
        entries.refuse(_flips_spin(entries, spin), complaint)
        return _by_spin(entries, norb, orbital, spin)
    # With no flag, only a whole set of β integrals tells this layout from a stray index.
    spin, orbital = np.divmod(entries.indices - 1, norb)
    blocks = _by_spin(entries, norb, orbital, spin)
    whole = all(len(block) for block in blocks.one_body + blocks.two_body)
    if not (fits and whole) or _flips_spin(entries, spin).any():
        entries.refuse(outside, f"{out_of_range}, and the file has no whole set of β integrals")
    return blocks


def _flips_spin(entries: Entries, spin: Array) -> Array:
    flips = (spin[0] != spin[1]) | (spin[2] != spin[3])
    return flips & (entries.rank > 1) & (entries.values != 0)


def _by_spin(entries: Entries, norb: int, orbital: Array, spin: Array) -> Blocks:
    rank, kept = entries.rank, (spin[0] == spin[1]) & (spin[2] == spin[3])
    beta_first = (rank == 4) & (spin[0] > spin[2])
    spatial = entries.reindexed(np.where(beta_first, orbital[[2, 3, 0, 1]], orbital) + 1)
    one_body = [spatial.where(kept & (rank == 2) & (spin[0] == s)) for s in (0, 1)]
    two_body = [spatial.where(kept & (rank == 4) & (spin[0] + spin[2] == s)) for s in (0, 1, 2)]
    return Blocks(norb, entries.where(rank == 0), one_body, two_body)


def _separated(entries: Entries, norb: int) -> Blocks:
    """Molpro's layout, in which a line of zeros ends each block."""
    rank = entries.rank
    block = np.minimum(np.cumsum(rank == 0) - (rank == 0), 5)
    separator = (rank == 0) & (block < 5)
    entries.refuse(
        np.where(separator, entries.values != 0, rank != np.take(_BLOCK_RANKS, block)),
        f"is out of place; an IUHF file lists {_BLOCK_ORDER}, with '0.0 0 0 0 0' between them",
    )
    if np.count_nonzero(separator) < 5:
        raise fault(
            entries.lines.max(initial=1),
            f"the file is cut short; an IUHF file has six blocks: {_BLOCK_ORDER}",
        )
    aa, bb, ab, alpha, beta, core = (entries.where(~separator & (block == k)) for k in range(6))
    return Blocks(norb, core, [alpha, beta], [aa, ab, bb])
