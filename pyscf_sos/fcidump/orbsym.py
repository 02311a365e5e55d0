"""Translates ``ORBSYM`` and ``ISYM`` from and to PySCF's irrep ids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyscf.symm.param import IRREP_ID_MOLPRO
from scipy.sparse.csgraph import connected_components

from pyscf_sos.fcidump.header import Header
from pyscf_sos.fcidump.lowest_irrep import lowest_irrep, possible_irreps
from pyscf_sos.integrals.irreps import SUBGROUPS, Irreps, are_obeyed, noise_level
from pyscf_sos.integrals.packing import four_index
from pyscf_sos.relaxation.symmetry import sign_charges
from pyscf_sos.typing import Array

_GROUPS = {name.upper(): name for name in IRREP_ID_MOLPRO}
#: Few files name their group. These are PySCF's guesses, and all have the same products.
_GUESSES = ("Cs", "C2v", "D2h")
_GENERATORS = 3


@dataclass(frozen=True, kw_only=True)
class FileIrreps(Irreps):
    """With ``numbers``, the file's own label for each id."""

    numbers: tuple[int, ...]


def readings(header: Header, norb: int, beta: Array | None, same_state: bool) -> list[FileIrreps]:
    """What the header may mean, the likeliest first. The integrals have yet to confirm it.

    ``beta`` marks the β ones among spin orbitals. ``ISYM`` counts only for the ``same_state``.
    """
    labels = header.integers("ORBSYM", 2 * norb)
    if len(labels) == 2 * norb and beta is not None:
        labels = labels[~beta]
    # Writers with no symmetry fill in ones or zeros.
    if len(labels) != norb or labels.min() < 0 or labels.min() == labels.max() <= 1:
        return []
    named, found = _GROUPS.get("".join(header.values("PNTGRP"))), []
    if labels.min() >= 1 and labels.max() <= 8:
        if header.is_fort55:
            # Cotton's order, like PySCF's.
            return [FileIrreps(ids=labels - 1, numbers=tuple(range(1, 9)))]
        isym = header.integers("ISYM", 1).tolist() if same_state else []
        group = _group(named, labels.max())
        ids = {label: k for k, label in enumerate(IRREP_ID_MOLPRO[group])}
        molpro = FileIrreps(
            ids=np.array([ids[k] for k in labels]),
            group=group,
            point_group=named if group == named else None,
            target=ids.get(isym[0]) if isym else None,
            numbers=IRREP_ID_MOLPRO[group],
        )
        found.append(molpro)
    if (labels % 10).max() < 8:
        # PySCF writes its own ids, and ISYM=1 for every state. Other programs that count from 0
        # may have another order, so these get no names.
        found.append(FileIrreps(ids=labels % 10, group=named, numbers=tuple(range(8))))
    return found


def written_labels(
    given: Irreps | None, h1s: Array, eri: list[Array], nelec: tuple[int, int] | None
) -> tuple[list[int], int, str | None]:
    """``ORBSYM`` and ``ISYM`` in Molpro's numbering, from ``given`` if the integrals obey that.

    The last value is ``PNTGRP``, if the group is certain.
    """
    named = None
    if given is not None and are_obeyed(given.ids, h1s, eri):
        ids, target = given.ids, given.target
        group = _group(given.group, max(ids.max(), target or 0) + 1)
        numbers = IRREP_ID_MOLPRO[group]
        if given.point_group and SUBGROUPS.get(given.point_group, given.point_group) == group:
            named = group
    else:
        ids, target, numbers = _sign_labels(h1s, eri), None, range(1, 9)
    if nelec is None:
        target = 0
    elif target not in possible_irreps(ids, nelec):
        target = lowest_irrep(ids, h1s, eri, nelec)
    return [numbers[k] for k in ids], numbers[target], named


def _group(named: str | None, order: int) -> str:
    groups = (named, *_GUESSES) if named else _GUESSES
    return next(group for group in groups if len(IRREP_ID_MOLPRO[group]) >= order)


def _sign_labels(h1s: Array, eri: list[Array]) -> Array:
    """Labels from the sign symmetries of the integrals that split the orbitals most evenly."""
    norb, noise = h1s.shape[-1], noise_level(h1s, eri)
    ids, one_body = np.zeros(norb, dtype=int), np.abs(h1s).max(axis=0) > noise
    if connected_components(one_body, directed=False)[0] == 1:
        return ids
    # Only the pattern matters, which takes an eighth of the memory.
    patterns = [four_index((block > noise) | (block < -noise)).view(np.int8) for block in eri]
    symmetries = sign_charges(one_body[None].view(np.int8), patterns, allowance=0.0)[0].signs[::-1]
    # Every term has an even number of operators, so the first orbital can be made symmetric.
    signs = (symmetries != symmetries[:, :1]).astype(int)
    for generator in range(_GENERATORS):
        finer = max(ids | signs << generator, key=_evenness)
        if _evenness(finer) > _evenness(ids):
            ids = finer
    return ids


def _evenness(ids: Array) -> int:
    return -int(np.square(np.bincount(ids)).sum())
