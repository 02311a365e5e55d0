"""Writes integrals so that reading them gives the same bits."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyscf_sos.fcidump.orbsym import written_labels
from pyscf_sos.fcidump.spin_orbitals import look_like_spinors, spin_assignments
from pyscf_sos.files.atomic import replacing
from pyscf_sos.hamiltonian import electron_pair
from pyscf_sos.integrals.index_order import order_report
from pyscf_sos.integrals.irreps import Irreps
from pyscf_sos.integrals.packing import four_index
from pyscf_sos.integrals.permutations import pair_peaks
from pyscf_sos.typing import Array


def write(
    path: str | os.PathLike[str],
    *,
    h1: Array,
    eri: list[Array],
    ecore: float,
    nelec: tuple[int, int] | None,
    irreps: Irreps | None = None,
    spinors: bool = False,
) -> None:
    """``h1`` has one matrix or two, and ``eri`` one block or three, as a Hamiltonian keeps them."""
    norb, unrestricted = h1.shape[-1], len(h1) > 1 or len(eri) > 1
    if not all(np.isfinite(block).all() for block in eri):
        raise ValueError("the two-body integrals overflow, and cannot be written")
    orbsym, isym, group = written_labels(irreps, h1, eri, nelec)
    is_complex = any(map(np.iscomplexobj, (h1, *eri)))
    if general := is_complex or any(block.ndim == 4 for block in eri):
        eri = list(map(four_index, eri))
    # Fortran readers refuse keys that they do not know, so each appears only where it is needed.
    optional = {
        "PNTGRP": group and group.upper(),
        "IUHF": int(unrestricted),
        "IGENERAL": int(general and not (all(map(np.iscomplexobj, eri)) and _has_exchange(eri))),
        "VERBATIM": int(not spinors and _looks_ambiguous(h1[0], eri[0], unrestricted)),
        "TREL": spinors and ".TRUE.",
    }
    nelec = electron_pair(sum(nelec), norb) if spinors and nelec else nelec
    spell = _spelled_complex if is_complex else repr
    with replacing(path) as temporary, open(temporary, "w", encoding="ascii", newline="\n") as file:
        file.write(_header(orbsym, isym, nelec, [f"{k}={v}," for k, v in optional.items() if v]))
        if unrestricted:
            blocks = [
                _two_body(eri[0], norb, False, spell),
                _two_body(eri[-1], norb, False, spell),
                _two_body(eri[len(eri) // 2], norb, True, spell),
                _one_body(h1[0], spell),
                _one_body(h1[-1], spell),
            ]
            for block in blocks:
                file.writelines(block)
                file.write(f"{spell(0.0)} 0 0 0 0\n")
        else:
            file.writelines(_two_body(eri[0], norb, False, spell))
            file.writelines(_one_body(h1[0], spell))
        file.write(f"{spell(float(ecore))} 0 0 0 0\n")


def _spelled_complex(value: complex) -> str:
    return f"({value.real!r},{value.imag!r})"


def _has_exchange(eri: list[Array]) -> bool:
    """The reader then takes four-fold symmetry without a flag, which HANDE and NECI do not know."""
    return all(np.triu(np.einsum("pqqp->pq", block), 1).any() for block in eri)


def _looks_ambiguous(h1: Array, eri: Array, unrestricted: bool) -> bool:
    """Whether the reader might suspect spin orbitals, or another order of the indices."""
    if order_report(eri, "eri") or look_like_spinors(h1, eri):
        return True
    return not unrestricted and bool(spin_assignments(np.maximum(pair_peaks(eri), np.abs(h1))))


def _header(orbsym: list[int], isym: int, nelec: tuple[int, int] | None, more: list[str]) -> str:
    counts = "" if nelec is None else f"NELEC={sum(nelec)},MS2={nelec[0] - nelec[1]},"
    norb, labels = len(orbsym), ",".join(map(str, orbsym))
    keys = [f"ORBSYM={labels},", f"ISYM={isym},", *more]
    return f" &FCI NORB={norb},{counts}\n" + "".join(f"  {key}\n" for key in keys) + " &END\n"


def _two_body(eri: Array, norb: int, mixed: bool, spell: Callable[[Any], str]) -> Iterator[str]:
    """Every permutation of four-index integrals, or one of each packed integral."""
    packed = eri.ndim == 2
    pairs = zip(*np.tril_indices(norb)) if packed else np.ndindex(norb, norb)
    labels = [f"{p + 1} {q + 1}" for p, q in pairs]
    for k, row in enumerate(eri.reshape(len(labels), -1)):
        listed = np.flatnonzero(row[: k + 1] if packed and not mixed else row)
        values = row[listed].tolist()
        yield "".join(
            [f"{spell(v)} {labels[k]} {labels[m]}\n" for v, m in zip(values, listed.tolist())]
        )


def _one_body(h1: Array, spell: Callable[[Any], str]) -> Iterator[str]:
    """The diagonal is written even where it is zero, which shows that no orbital was lost."""
    for p, q in zip(*np.tril_indices(len(h1))):
        if h1[p, q] or p == q:
            yield f"{spell(h1[p, q].item())} {p + 1} {q + 1} 0 0\n"
