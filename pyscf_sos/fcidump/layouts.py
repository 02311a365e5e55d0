"""Sorts the lines of restricted and unrestricted files by spin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.header import Header
from pyscf_sos.fcidump.source import fault
from pyscf_sos.fcidump.spin_orbitals import Assignment, find_spins, interleaved, stacked
from pyscf_sos.typing import Array

_BLOCK_RANKS = (4, 4, 4, 2, 2, 0)
_BLOCK_ORDER = "two-body αα, ββ and αβ, one-body α and β, and the constant"


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """Lines with indices of spatial orbitals: one block of each kind, or α, β and αα, αβ, ββ."""

    norb: int
    constants: Entries
    one_body: list[Entries]
    two_body: list[Entries]


def sort_by_spin(
    entries: Entries, header: Header, norb: int, spin_orbitals: bool | None, doubts: list[str]
) -> Blocks:
    """``spin_orbitals`` matters only where neither a flag nor the indices show the layout."""
    rank = entries.rank
    outside = (entries.indices > norb).any(axis=0)
    out_of_range = f"has an index above NORB={norb}"
    if header.flag("IUHF") or (header.flag("UHF") and np.count_nonzero(rank == 0) >= 5):
        entries.refuse(outside, out_of_range)
        return _separated(entries.where(rank != 1), norb)
    if header.flag("UHF"):
        if norb % 2 and not outside.any():
            raise header.fault("NORB", "is odd, but with UHF=.TRUE. it counts spin orbitals")
        size = 2 * norb if outside.any() else norb
        entries.refuse((entries.indices > size).any(axis=0), f"{out_of_range}, even for β")
        return _by_spin(entries, _flagged_spins(entries, header, size, norb))
    if outside.any():
        # With no flag, only a whole set of β integrals tells this layout from a stray index.
        spins = stacked(2 * norb)
        if entries.indices.max() <= 2 * norb and not _flips_spin(entries, spins).any():
            blocks = _by_spin(entries, spins)
            if all(len(block) for block in blocks.one_body + blocks.two_body):
                return blocks
        entries.refuse(outside, f"{out_of_range}, and the file has no whole set of β integrals")
    if spin_orbitals is not False:
        found = find_spins(entries, norb, bool(spin_orbitals), doubts)
        if found is not None:
            return _by_spin(entries, found)
    constants, one_body, two_body = (entries.where(rank == r) for r in (0, 2, 4))
    return Blocks(norb=norb, constants=constants, one_body=[one_body], two_body=[two_body])


def _flagged_spins(entries: Entries, header: Header, size: int, norb: int) -> Assignment:
    """Psi4 interleaves the spins. CP2K stacks them above ``NORB``, and writes ``UHF=1``."""
    orders = [interleaved(size), stacked(size)]
    if size > norb and header.values("UHF") == ["1"]:
        orders.reverse()
    spins = next((order for order in orders if not _flips_spin(entries, order).any()), orders[0])
    complaint = f"changes a spin in an unrestricted file ({spins.description})"
    entries.refuse(_flips_spin(entries, spins), complaint)
    return spins


def _spins(entries: Entries, spins: Assignment) -> Array:
    return np.append(False, spins.beta).astype(np.int8)[entries.indices]


def _flips_spin(entries: Entries, spins: Assignment) -> Array:
    spin = _spins(entries, spins)
    flips = (spin[0] != spin[1]) | (spin[2] != spin[3])
    return flips & (entries.rank > 1) & (entries.values != 0)


def _by_spin(entries: Entries, spins: Assignment) -> Blocks:
    spin, rank = _spins(entries, spins), entries.rank
    numbers = np.where(spins.beta, np.cumsum(spins.beta), np.cumsum(~spins.beta))
    orbital = np.append(0, numbers).astype(np.int32)[entries.indices]
    kept = (spin[0] == spin[1]) & (spin[2] == spin[3])
    beta_first = (rank == 4) & (spin[0] > spin[2])
    spatial = entries.reindexed(np.where(beta_first, orbital[[2, 3, 0, 1]], orbital))
    return Blocks(
        norb=len(numbers) // 2,
        constants=entries.where(rank == 0),
        one_body=[spatial.where(kept & (rank == 2) & (spin[0] == s)) for s in (0, 1)],
        two_body=[spatial.where(kept & (rank == 4) & (spin[0] + spin[2] == s)) for s in (0, 1, 2)],
    )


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
    return Blocks(norb=norb, constants=core, one_body=[alpha, beta], two_body=[aa, ab, bb])
