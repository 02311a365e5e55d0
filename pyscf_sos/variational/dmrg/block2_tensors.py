"""Reads the tensors of a block2 MPS as plain arrays. A spin-adapted one is written out by spin."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos.typing import Array

#: The α electrons, the β electrons and the irrep so far.
Label = tuple[int, int, int]
#: The blocks of one site, by their left label, the orbital's filling and their right label.
Tensor = dict[tuple[Label, int, Label], Array]

_TAG = "pyscf-sos-witness"


def is_block2_mps(state: Any) -> bool:
    return any(
        c.__name__ == "MPS" and c.__module__.startswith("block2") for c in type(state).__mro__
    )


def exported(mps: Any) -> list[Tensor]:
    """The driver that made the state must still be alive."""
    import block2

    kind = type(mps).__module__.removeprefix("block2.").removeprefix("cpx.")
    library = block2.cpx if ".cpx." in type(mps).__module__ else block2
    if kind not in ("su2", "sz") or type(mps).__name__ != "MPS":
        raise TypeError(
            f"a {type(mps).__module__}.{type(mps).__name__} is no witness: that needs one "
            "state in block2's SU2 or SZ symmetry, as driver.split_mps gives for several roots"
        )
    if block2.Global.frame is None:
        raise ValueError("block2's driver has been finalized, and the MPS has gone with it")
    mps.info.load_mutable()
    mps.load_mutable()
    unfused = getattr(library, kind).UnfusedMPS(mps)
    if kind == "su2":
        target, spin = mps.info.target, mps.info.left_dims_fci[0].quanta[0].twos
        member = block2.SZ(target.n, target.twos, target.pg)
        unfused = library.su2.trans_unfused_mps_to_sz(unfused, _TAG, block2.su2.CG(), member)
        if spin:  # an open shell is a singlet together with a further site
            unfused.resolve_singlet_embedding(spin)
    tensors: list[Tensor] = []
    origin = next(left for blocks in unfused.tensors[0].data for (left, _), _ in blocks)

    def label(quantum: Any) -> Label:
        electrons, spin = quantum.n - origin.n, quantum.twos - origin.twos
        return (electrons + spin) // 2, (electrons - spin) // 2, quantum.pg ^ origin.pg

    for site, basis in zip(unfused.tensors, unfused.info.basis):
        tensors.append({})
        for own, blocks in zip(basis.quanta, site.data):
            filling = (own.n + own.twos) // 2 + 2 * ((own.n - own.twos) // 2)
            for (left, right), block in blocks:
                tensors[-1][label(left), filling, label(right)] = np.array(block)[:, 0].copy()
    # Of a multiplet, keep the member with the most α electrons.
    needed = {max(right for _, _, right in tensors[-1])}
    for k in reversed(range(len(tensors))):
        tensors[k] = {key: block for key, block in tensors[k].items() if key[2] in needed}
        needed = {left for left, _, _ in tensors[k]}
    return tensors
