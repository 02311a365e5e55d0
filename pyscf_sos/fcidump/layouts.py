"""Sorts the lines of restricted and unrestricted files by spin."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.header import Header
from pyscf_sos.fcidump.source import fault
from pyscf_sos.fcidump.spin_orbitals import (
    OVERRIDE,
    Assignment,
    find_spins,
    fitting_spins,
    interleaved,
    lie_apart,
    nearly_fit,
    stacked,
)
from pyscf_sos.typing import Array

_BLOCK_RANKS = (4, 4, 4, 2, 2, 0)
_BLOCK_ORDER = "two-body αα, ββ and αβ, one-body α and β, and the constant"
_BLOCKS = f"the blocks {_BLOCK_ORDER}, with '0.0 0 0 0 0' between them"
_IF_SPATIAL = "if it is restricted, pass spin_orbitals=False (--no-spin-orbitals)"


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """Lines with indices of spatial orbitals: one block of each kind, or α, β and αα, αβ, ββ.

    ``beta`` marks the β spin orbitals, if the file's own indices count those.
    """

    norb: int
    constants: Entries
    one_body: list[Entries]
    two_body: list[Entries]
    beta: Array | None = None


def sort_by_spin(
    entries: Entries, header: Header, norb: int, spin_orbitals: bool | None, doubts: list[str]
) -> Blocks:
    """``spin_orbitals`` says whether ``NORB`` counts those, where no index lies above it."""
    is_flagged = header.flag("IUHF") or header.flag("UHF")
    in_blocks = (is_flagged or header.is_fort55) and _has_separators(entries)
    if header.flag("TREL"):
        entries.refuse((entries.indices > norb).any(axis=0), f"has an index above NORB={norb}")
        return _unsorted(entries, norb)
    if entries.indices.max() > norb:
        return _shifted(entries, header, norb, is_flagged or in_blocks)
    # Spin orbitals need no separators, so a few lines of zeros among them are not that.
    if in_blocks and (np.count_nonzero(entries.rank == 0) >= 5 or not fitting_spins(entries, norb)):
        return _unshifted(entries, norb, spin_orbitals)
    spins = None
    if is_flagged and spin_orbitals is not False:
        spins = _flagged_spins(entries, header, norb, bool(spin_orbitals), doubts)
    elif spin_orbitals or (spin_orbitals is None and not rules_out_spin_orbitals(header, norb)):
        spins = find_spins(entries, norb, bool(spin_orbitals), doubts)
    if spins is not None:
        # A first block of one spin ends in a separator, and one of both in the core energy.
        first = _spins(entries, spins)[0, : (entries.rank != 4).argmax()]
        is_separated = in_blocks and len(np.unique(first)) == 1
        return _by_spin(_without_separators(entries) if is_separated else entries, spins)
    if in_blocks:
        return _unshifted(entries, norb, spin_orbitals)
    return _unsorted(entries, norb)


def _unsorted(entries: Entries, norb: int) -> Blocks:
    rank = entries.rank
    constants, one_body, two_body = (entries.where(rank == r) for r in (0, 2, 4))
    return Blocks(norb=norb, constants=constants, one_body=[one_body], two_body=[two_body])


def rules_out_spin_orbitals(header: Header, norb: int) -> bool:
    return header.flag("VERBATIM") or bool((header.integers("NELEC", 1) > norb).any())


def _has_separators(entries: Entries) -> bool:
    """Five lines of zeros, or in a file that is cut short one that ends a first two-body block."""
    rank = entries.rank
    first = int((rank != 4).argmax())
    ends_block = first > 0 and rank[first] == 0 and entries.values[first] == 0
    return bool(np.count_nonzero(rank == 0) >= 5 or (ends_block and 2 not in rank[first:][:2]))


def _shifted(entries: Entries, header: Header, norb: int, is_flagged: bool) -> Blocks:
    """``NORB`` counts spatial orbitals, and the indices count spin orbitals."""
    outside, out_of_range = (entries.indices > norb).any(axis=0), f"has an index above NORB={norb}"
    incomplete = f"{out_of_range}, and the file has no whole set of β integrals"
    beyond = (entries.indices > 2 * norb).any(axis=0)
    if is_flagged:
        entries.refuse(beyond, f"{out_of_range}, even for β")
    entries.refuse(outside & beyond.any(), incomplete)
    # Psi4 interleaves the spins. The others stack them, as CP2K does under UHF=1.
    orders = [stacked(2 * norb), interleaved(2 * norb)][: 1 + is_flagged]
    if header.flag("UHF") and header.values("UHF") != ["1"]:
        orders.reverse()
    spins = _conserving(entries, orders) or orders[0]
    if is_flagged:
        _refuse_flips(entries, spins)
    entries.refuse(outside & _flips_spin(entries, spins).any(), incomplete)
    blocks = _by_spin(_without_separators(entries), spins)
    # Only the β integrals tell this layout from a stray index. A flagged model may lack some.
    (alpha, beta), (aa, ab, bb) = (map(len, part) for part in (blocks.one_body, blocks.two_body))
    is_even = bool(alpha) == bool(beta) and bool(aa) == bool(bb) <= bool(ab)
    is_whole = is_even if is_flagged else all((alpha, beta, aa, ab, bb))
    entries.refuse(outside & (not is_whole), incomplete)
    return blocks


def _without_separators(entries: Entries) -> Entries:
    """In a file that is cut short, a separator must not pass for a core energy of zero."""
    zeros = (entries.rank == 0) & (entries.values == 0)
    are_separators = np.count_nonzero(zeros) <= 5 and _has_separators(entries)
    return entries.where(~zeros) if are_separators else entries


def _unshifted(entries: Entries, norb: int, spin_orbitals: bool | None) -> Blocks:
    """Blocks between separators, whose indices count spin orbitals if α and β share none."""
    blocks = _separated(entries.where(entries.rank != 1), norb)
    (aa, ab, bb), (alpha, beta) = blocks.two_body, blocks.one_body
    named = np.zeros((2, norb + 1), dtype=bool)
    for spin, (same, one_body) in enumerate([(aa, alpha), (bb, beta)]):
        for indices in (same.indices, one_body.indices, ab.indices[2 * spin : 2 * spin + 2]):
            named[spin, indices] = True
    is_alpha, is_beta = named[:, 1:]
    are_halves = (is_alpha != is_beta).all() and 2 * is_beta.sum() == norb
    if spin_orbitals is False or not are_halves:
        return blocks
    return _by_spin(_without_separators(entries), Assignment(description="by block", beta=is_beta))


def _flagged_spins(
    entries: Entries, header: Header, norb: int, demanded: bool, doubts: list[str]
) -> Assignment | None:
    """Psi4's flag stands for spin orbitals, but TREXIO's converter sets it for any open shell."""
    key = "IUHF" if header.flag("IUHF") else "UHF"
    orders = [] if norb % 2 else [interleaved(norb), stacked(norb)]
    spins = _conserving(entries, orders)
    if spins is None and (demanded or fitting_spins(entries, norb)):
        spins = find_spins(entries, norb, True, doubts)
    if spins is not None and (demanded or not lie_apart(entries, spins)):
        return spins
    if spins is not None and not rules_out_spin_orbitals(header, norb):
        raise header.fault(
            key,
            f"and the indices fit spin orbitals ({spins.description}), but the halves repel each "
            f"other like distant fragments in spatial orbitals; {OVERRIDE}",
        )
    for order in orders if spins is None else ():
        if nearly_fit(entries, order):
            _refuse_flips(entries, order, f"; {_IF_SPATIAL}")
    if key == "IUHF":
        # Its writers do not set it for one set of orbitals, so the other blocks are missing.
        raise header.fault(
            key,
            f"needs β indices of their own, or else {_BLOCKS}. The separators are missing or out "
            f"of place, or the file is cut short; {_IF_SPATIAL}",
        )
    return None


def _conserving(entries: Entries, orders: list[Assignment]) -> Assignment | None:
    return next((order for order in orders if not _flips_spin(entries, order).any()), None)


def _refuse_flips(entries: Entries, spins: Assignment, advice: str = "") -> None:
    complaint = f"changes a spin in an unrestricted file ({spins.description}){advice}"
    entries.refuse(_flips_spin(entries, spins), complaint)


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
    spatial = replace(entries, indices=np.where(beta_first, orbital[[2, 3, 0, 1]], orbital))
    return Blocks(
        norb=len(numbers) // 2,
        constants=entries.where(rank == 0),
        one_body=[spatial.where(kept & (rank == 2) & (spin[0] == s)) for s in (0, 1)],
        two_body=[spatial.where(kept & (rank == 4) & (spin[0] + spin[2] == s)) for s in (0, 1, 2)],
        beta=spins.beta,
    )


def _separated(entries: Entries, norb: int) -> Blocks:
    """Molpro's layout, in which a line of zeros ends each block."""
    rank = entries.rank
    block = np.minimum(np.cumsum(rank == 0) - (rank == 0), 5)
    separator = (rank == 0) & (block < 5)
    entries.refuse(
        np.where(separator, entries.values != 0, rank != np.take(_BLOCK_RANKS, block)),
        f"is out of place; an unrestricted file lists {_BLOCKS}",
    )
    if np.count_nonzero(separator) < 5:
        raise fault(
            entries.lines.max(initial=1),
            f"the file is cut short; an unrestricted file has six blocks: {_BLOCK_ORDER}",
        )
    aa, bb, ab, alpha, beta, core = (entries.where(~separator & (block == k)) for k in range(6))
    return Blocks(norb=norb, constants=core, one_body=[alpha, beta], two_body=[aa, ab, bb])
