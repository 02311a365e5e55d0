"""From a file to the arguments of a Hamiltonian."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.fcidump.body import read_body
from pyscf_sos.fcidump.completeness import signs_of_loss
from pyscf_sos.fcidump.header import Header, read_header
from pyscf_sos.fcidump.layouts import Blocks, rules_out_spin_orbitals, sort_by_spin
from pyscf_sos.fcidump.limits import Limits
from pyscf_sos.fcidump.listing import Listing, classify
from pyscf_sos.fcidump.orbsym import FileIrreps, readings
from pyscf_sos.fcidump.source import FcidumpError, FcidumpWarning, display_name, fault, open_text
from pyscf_sos.fcidump.spin_orbitals import OVERRIDE, look_like_spinors
from pyscf_sos.fcidump.tables import Tabulator
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import memory_limit


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The arguments of a Hamiltonian. The index order of a ``verbatim`` file is not checked.

    ``irreps`` are the possible meanings of ``ORBSYM``, the likeliest first. With ``spinors``,
    ``nelec`` is still to be checked.
    """

    h1: Array
    eri: Any
    ecore: float
    nelec: Any
    verbatim: bool
    irreps: list[FileIrreps]
    spinors: bool = False


def read(
    path: str | os.PathLike[str],
    *,
    nelec: Any = None,
    spin: int | None = None,
    symmetry: int | None = None,
    spin_orbitals: bool | None = None,
    max_memory: float | None = None,
) -> Contents:
    """See ``Hamiltonian.from_fcidump``."""
    if symmetry not in (None, 4, 8):
        raise ValueError(f"symmetry must be 4, 8 or None, not {symmetry!r}")
    if spin_orbitals not in (None, True, False):
        raise ValueError(f"spin_orbitals must be True, False or None, not {spin_orbitals!r}")
    if max_memory is not None and not max_memory > 0:
        raise MemoryLimitError(f"max_memory must be a positive number of MB, not {max_memory!r}")
    megabytes = memory_limit(max_memory)
    doubts: list[str] = []  # warnings, which are issued only if the file is accepted
    try:
        with open_text(path) as text:
            header = read_header(text)
            norb = _check_header(header)
            limits = Limits(norb=norb, megabytes=megabytes)
            may_halve = spin_orbitals or header.flag("UHF") or header.flag("IUHF")
            limits.check_arrays(norb // 2 if may_halve else norb, 1, False)
            entries = read_body(text, header.length, limits)
        if not (entries.rank > 1).any():
            raise fault(header.length, "no integrals follow the header; the file may be cut short")
        # Differences of huge values may overflow, and then count as large, which they are.
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            spin_orbitals = None if spin_orbitals is None else bool(spin_orbitals)
            blocks = sort_by_spin(entries, header, norb, spin_orbitals, doubts)
            undecided = spin_orbitals is None and not rules_out_spin_orbitals(header, norb)
            restricted = len(blocks.one_body) == 1
            spinors = header.flag("TREL") or (bool(spin_orbitals) and restricted)
            may_mix_spins = undecided and restricted and not (doubts or spinors)
            doubts += signs_of_loss(blocks, entries.lines[-1])
            del entries
            if nelec is None and spin is None:
                doubts += _unknown_spin(header, blocks)
            counts = None if spinors else _electrons(header, blocks.norb, nelec, spin, doubts)
            contents = _contents(blocks, header, counts, symmetry, limits, doubts)
            if may_mix_spins and (spinors := look_like_spinors(contents.h1, contents.eri)):
                doubts.append(
                    "every level comes twice, as for spin orbitals that mix α and β, so the "
                    f"indices are read as spinors; {OVERRIDE}"
                )
            elif spinors and not header.flag("TREL"):
                _check_unmarked_spinors(contents, header, doubts)
            if spinors:
                if spin is not None:
                    raise FcidumpError("its spinors mix α and β, so it takes no spin")
                total = header.integer("NELEC") if nelec is None else nelec
                if nelec is None and not 0 <= (total or 0) <= blocks.norb:
                    raise header.fault("NELEC", f"is impossible in {blocks.norb} spinors")
                contents = replace(contents, spinors=True, nelec=total, irreps=[])
    except (FcidumpError, MemoryLimitError) as error:
        raise type(error)(f"{display_name(path)}: {error}") from None
    for doubt in dict.fromkeys(doubts):
        warnings.warn(f"{display_name(path)}: {doubt}", FcidumpWarning, stacklevel=3)
    return contents


def _check_header(header: Header) -> int:
    norb = header.integer("NORB")
    if norb is None:
        raise fault(header.length, "the header has no NORB")
    if norb < 1:
        raise header.fault("NORB", "must be at least 1")
    if header.flag("ST"):
        raise header.fault(
            "ST",
            "marks a similarity-transformed Hamiltonian, which is not Hermitian; that is not "
            "supported",
        )
    if header.flag("TREL") and norb % 2:
        raise header.fault("TREL", f"marks spinors, which come in pairs, but NORB is {norb}")
    return norb


def _check_unmarked_spinors(contents: Contents, header: Header, doubts: list[str]) -> None:
    """The user has asked for spin orbitals, and they do not fall into α and β."""
    if header.flag("UHF") or header.flag("IUHF"):
        raise FcidumpError(
            "the file is marked as unrestricted, but some integrals would change a spin, in any "
            "order of the spin orbitals. TREL=.TRUE. marks spinors of mixed spin"
        )
    if not look_like_spinors(contents.h1, contents.eri):
        doubts.append(
            "some integrals would change a spin, in any order of the spin orbitals, so they are "
            "read as spinors of mixed spin; TREL=.TRUE. in the header confirms that"
        )


def _unknown_spin(header: Header, blocks: Blocks) -> list[str]:
    """Unrestricted orbitals for an even number of electrons are seldom those of a singlet."""
    if not header.is_fort55 or len(blocks.one_body) == 1 or (header.integer("NELEC") or 0) % 2:
        return []
    return [
        "a fort.55 holds no spin, and this one is unrestricted; 0 is used without spin= (--spin)"
    ]


def _is_stated(header: Header, nelec: Any) -> bool:
    """Whether these are the electrons that the header describes."""
    if np.asarray(nelec).dtype.kind not in "iuf":
        return False
    total = np.sum(nelec)
    excess = abs(nelec[0] - nelec[1]) if np.shape(nelec) == (2,) else total % 2
    stated = np.abs(header.integers("MS2", 1)).tolist() or [total % 2]
    return header.integers("NELEC", 1).tolist() == [total] and stated == [excess]


def _contents(
    blocks: Blocks,
    header: Header,
    nelec: Any,
    symmetry: int | None,
    limits: Limits,
    doubts: list[str],
) -> Contents:
    count = sum(map(len, blocks.two_body))
    limits.check_arrays(blocks.norb, len(blocks.two_body), False, count)
    overall = largest(*(block.values for block in blocks.one_body + blocks.two_body))
    tabulator = Tabulator(norb=blocks.norb, overall=overall, doubts=doubts)
    h1 = np.array([tabulator.one_body(block) for block in blocks.one_body])
    if any(np.iscomplexobj(block.values) for block in blocks.two_body):
        symmetry = _complex_symmetry(blocks, symmetry or (4 if header.flag("IGENERAL") else None))
    symmetries = (
        [symmetry] * len(blocks.two_body) if symmetry else _symmetries(blocks, header, doubts)
    )
    limits.check_arrays(blocks.norb, len(blocks.two_body), 4 in symmetries, count)
    eri = []
    for k, block in enumerate(blocks.two_body):
        build = tabulator.four_fold if symmetries[k] == 4 else tabulator.eight_fold
        eri.append(build(block, mixed=k == 1))
    return Contents(
        h1=h1[0] if len(h1) == 1 else h1,
        eri=eri[0] if len(eri) == 1 else eri,
        ecore=tabulator.constant(blocks.constants),
        nelec=nelec,
        verbatim=header.flag("VERBATIM"),
        irreps=readings(header, blocks.norb, blocks.beta, _is_stated(header, nelec)),
    )


def _complex_symmetry(blocks: Blocks, given: int | None) -> int:
    if given == 8:
        raise FcidumpError("its two-body integrals are complex, and so have no eight-fold symmetry")
    for block in blocks.two_body if given is None else ():
        i, j, k, m = block.indices
        oriented = (i != j) & (k != m)
        if oriented.any() and not (oriented & ((i < j) != (k < m))).any():
            block.refuse(
                block.values.imag != 0,
                "is complex, which leaves only four-fold symmetry, but no (ij|kl) is listed with "
                "its (ij|lk); if those are zero, pass symmetry=4 (--symmetry)",
            )
    return 4


def _symmetries(blocks: Blocks, header: Header, doubts: list[str]) -> list[int]:
    """4 or 8 for each block of two-body integrals."""
    if header.flag("IGENERAL"):
        return [4] * len(blocks.two_body)
    # One value for all orbitals is a placeholder, and would leave their products real anyway.
    has_lz = header.flag("SYMLZ") and len(set(header.values("SYMLZ"))) > 1
    lz_fault = (
        "marks L_z orbitals, which are complex and have only four-fold symmetry; if the file lists "
        "both (ij|kl) and (ji|kl) wherever they are not zero, pass symmetry=4 (--symmetry)"
    )
    try:
        listings = [classify(b, blocks.norb, k == 1, doubts) for k, b in enumerate(blocks.two_body)]
    except FcidumpError:
        if not has_lz:
            raise
        raise header.fault("SYMLZ", lz_fault) from None
    if has_lz and (Listing.IMPLIED in listings or Listing.FOUR_FOLD in listings):
        raise header.fault("SYMLZ", lz_fault)
    if Listing.FOUR_FOLD in listings:
        doubts.append(
            "the file writes out every permutation and has only four-fold symmetry, so an "
            "integral that it does not list is zero; symmetry=4 (--symmetry) confirms that"
        )
        return [4] * len(blocks.two_body)
    return [4 if listing is Listing.NEARLY_EIGHT_FOLD else 8 for listing in listings]


def _electrons(header: Header, norb: int, nelec: Any, spin: int | None, doubts: list[str]) -> Any:
    if nelec is not None and spin is None:
        return nelec
    if np.ndim(nelec):
        raise ValueError("give either nelec as a pair or spin, not both")
    total = header.integer("NELEC") if nelec is None else nelec
    if total is None:
        if spin is not None:
            raise fault(header.length, "the header has no NELEC, so spin needs nelec as well")
        return None
    excess = spin
    if excess is None:
        excess = header.integer("MS2") or total % 2
        if total % 2 and header.integer("MS2") == 0:
            doubts.append(f"MS2=0 is impossible with NELEC={total}; MS2=1 is used")
        elif (total + excess) % 2 and excess > 0 and header.values("ISYM") == ["0"]:
            # ISYM=0 is the mark of CP2K, whose older versions write the multiplicity.
            doubts.append(
                f"MS2={excess} is impossible with NELEC={total}, and is read as a multiplicity; "
                f"spin={excess - 1} (--spin) confirms that"
            )
            excess -= 1
    alpha, beta = (total + excess) // 2, (total - excess) // 2
    if alpha + beta == total and 0 <= alpha <= norb and 0 <= beta <= norb:
        return alpha, beta
    if spin is None:
        raise header.fault(
            "NELEC",
            f"with MS2={excess} is impossible in {norb} orbitals; MS2 is nα − nβ, not the "
            "multiplicity, and spin= (--spin) or nelec= (--nelec) replaces what the header says",
        )
    complaint = f"{total} electrons with spin={spin} are impossible in {norb} orbitals"
    if doubts:  # the fault may be the file's, and its warnings are not shown after an error
        raise FcidumpError("; ".join([complaint, *doubts]))
    raise ValueError(complaint)
