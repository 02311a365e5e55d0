"""The solvers take spinor ``p`` as the α mode of an orbital. A certificate has it as mode ``p``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_sos.certificate import Certificate, IdealTerm, without_symmetry
from pyscf_sos.hamiltonian import electron_pair
from pyscf_sos.polynomials import Polynomials


def on_spinors(draft: Certificate) -> Certificate:
    draft, norb = without_symmetry(draft), draft.norb // 2
    return replace(
        draft,
        norb=norb,
        nelec=draft.nelec and electron_pair(sum(draft.nelec), norb),
        squares=tuple(
            replace(block, components=tuple(map(_moved, block.components)))
            for block in draft.squares
        ),
        ideal=tuple(IdealTerm("N", _moved(term.multiplier)) for term in draft.ideal),
    )


def _moved(table: Polynomials) -> Polynomials:
    ladders = table.ladders
    return replace(table, ladders=np.where(ladders < 0, ladders, 2 * (ladders >> 2) + ladders % 2))
