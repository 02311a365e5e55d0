"""Looks for signs that a file was cut short. The format has no end mark."""

from __future__ import annotations

import numpy as np

from pyscf_sos.fcidump.body import Entries
from pyscf_sos.fcidump.layouts import Blocks


def signs_of_loss(blocks: Blocks, last_line: int) -> list[str]:
    """Writers finish with the one-body lines and the constant, unless the model has none."""
    missing = []
    if not len(blocks.constants) or blocks.constants.lines[-1] < last_line:
        diagonals = [b.indices[0, b.indices[0] == b.indices[1]] for b in blocks.one_body]
        if not all(map(len, blocks.one_body)):
            missing.append("no one-body integrals" + " for one spin" * any(map(len, diagonals)))
        elif any(0 < diagonal.max(initial=0) < blocks.norb for diagonal in diagonals):
            missing.append("no one-body integral for its last orbital")
    if not len(blocks.constants):
        missing.append("no core energy (0 is used)")
    if missing and not _is_whole_lattice(blocks):
        lacking = " and ".join(missing)
        return [f"the file may be cut short: it ends at line {last_line} with {lacking}"]
    highest = max(block.indices.max(initial=0) for block in blocks.one_body + blocks.two_body)
    if highest < blocks.norb:
        return [f"no integral names an orbital above {highest}; NORB may be too large"]
    return []


def _is_whole_lattice(blocks: Blocks) -> bool:
    """Whether this is a model, which needs no constant, and its last lines reach every site."""
    interactions = [block for block in blocks.two_body if len(block)]
    if not all(_is_model(block, blocks) for block in interactions):
        return False
    if not any(map(len, blocks.one_body)):
        # A spin model has exchange but no on-site U, so it needs no hopping.
        return all(
            _reaches_all(block, blocks.norb)
            and (block.indices[0] != block.indices[1]).any()
            and np.ptp(block.indices, axis=0).all()
            for block in interactions
        )
    end = max(block.lines.max(initial=0) for block in blocks.one_body)
    later = [block for block in interactions if block.lines[-1] > end]
    return bool(interactions) and all(_reaches_all(b, blocks.norb) for b in blocks.one_body + later)


def _is_model(two_body: Entries, blocks: Blocks) -> bool:
    i, j, k, m = two_body.indices
    if len(two_body) > 1 and (two_body.values == two_body.values[0]).all():
        return True  # the Hubbard model, in sites or in plane waves
    direct = (i == j) & (k == m)
    if not (direct | ((i == k) & (j == m)) | ((i == m) & (j == k))).all():
        return False
    # A small molecule also passes that test, but has orbital energies and exchange in every pair.
    exchanging = np.unique(np.sort(two_body.indices[:2, ~direct], axis=0), axis=1).shape[1]
    has_levels = any((b.indices[0] == b.indices[1]).any() for b in blocks.one_body)
    return not has_levels or exchanging < blocks.norb * (blocks.norb - 1) // 2


def _reaches_all(entries: Entries, norb: int) -> bool:
    return bool(np.bincount(entries.indices.ravel(), minlength=norb + 1)[1:].all())
