"""The irreps of orbitals in D2h and its subgroups, and whether integrals obey them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscf_sos.integrals.rounding import largest, unit_of
from pyscf_sos.typing import Array

#: An integral up to this size is the rounding of an SCF, and breaks no symmetry.
_NOISE = 1e-9
#: An orbital has an irrep if no more than this share of its weight lies in others.
_IMPURITY = 1e-10
#: In the order of PySCF's ids, whose XOR is the product.
IRREP_NAMES = {
    "D2h": ("Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"),
    "C2h": ("Ag", "Bg", "Au", "Bu"),
    "C2v": ("A1", "A2", "B1", "B2"),
    "D2": ("A", "B1", "B2", "B3"),
    "Cs": ("A'", 'A"'),
    "Ci": ("Ag", "Au"),
    "C2": ("A", "B"),
    "C1": ("A",),
}
#: The subgroup through which linear molecules and atoms go.
SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


@dataclass(frozen=True, kw_only=True)
class Irreps:
    """PySCF's id for each orbital, and that of a state if one is named.

    Attributes:
        group: D2h or a subgroup, which says how other programs number them. It may be a guess.
        point_group: the molecule's own, if that is certain. It gives them their names.
    """

    ids: Array
    group: str | None = None
    point_group: str | None = None
    target: int | None = None


def irrep_ids(orbsym: Any, norb: int) -> Array:
    """Check PySCF's ids. For atoms and linear molecules, the last digit is that of the subgroup."""
    ids = np.asarray(orbsym)
    if ids.shape != (norb,) or ids.dtype.kind not in "iu" or ((ids < 0) | (ids % 10 > 7)).any():
        raise ValueError(f"orbsym must be None or {norb} of PySCF's irrep ids, not {orbsym!r}")
    return ids.astype(int) % 10


def orbital_irreps(mol: Any, orbitals: Array, overlap: Array) -> Irreps | None:
    """From the coefficients, since the labels that PySCF attaches to them can be stale."""
    from pyscf import symm  # not at the top, since the verifier imports this module

    adapted = mol.symm_orb if mol.symmetry and mol.groupname != "C1" else None
    if adapted is None or len(adapted[0]) != len(orbitals):
        return None
    try:
        ids = symm.label_orb_symm(mol, mol.irrep_id, adapted, orbitals, overlap, check=False) % 10
    except np.linalg.LinAlgError:
        return None
    owners = np.repeat(mol.irrep_id, [functions.shape[1] for functions in adapted]) % 10
    weights = np.abs(np.hstack(adapted).conj().T @ overlap @ orbitals) ** 2
    if (weights.sum(axis=0, where=owners[:, None] != ids) > _IMPURITY * weights.sum(axis=0)).any():
        return None
    return Irreps(
        ids=ids, group=SUBGROUPS.get(mol.groupname, mol.groupname), point_group=mol.groupname
    )


def noise_level(h1s: Array, blocks: Sequence[Array]) -> float:
    """The size up to which an integral counts as zero. Small units lower it; nothing raises it."""
    sizes = [h1s.transpose(1, 0, 2)]
    for block in blocks:
        densities = np.arange(1, h1s.shape[-1] + 1).cumsum() - 1
        sizes.append(block if block.ndim == 4 else block[densities])
    return _NOISE * min(1.0, unit_of(*sizes), unit_of(sizes[0]))


def are_obeyed(ids: Array, h1s: Array, blocks: Sequence[Array]) -> bool:
    """Whether all that ``ids`` forbid is noise. Blocks have four indices, or are over pairs."""
    noise, products = noise_level(h1s, blocks), ids[:, None] ^ ids
    if largest(h1s[:, products != 0]) > noise:
        return False
    for block in blocks if products.any() else ():
        pairs = products.ravel() if block.ndim == 4 else products[np.tril_indices(len(ids))]
        rows = zip(block.reshape(len(pairs), -1), pairs)
        if any(largest(row[pairs != product]) > noise for row, product in rows):
            return False
    return True
