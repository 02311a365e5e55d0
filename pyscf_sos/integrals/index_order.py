"""Recognises Coulomb integrals whose indices are not in chemists' order."""

from __future__ import annotations

import numpy as np

from pyscf_sos.integrals.rounding import NOTICEABLE, largest
from pyscf_sos.typing import Array


class IndexOrderWarning(UserWarning):
    """Two-body integrals look as if they were not in chemists' order."""


#: The other orders, and the axes for which ``array.transpose(axes)`` is in chemists' order.
ORDERS = {"physicists' order <pq|rs>": (0, 2, 1, 3), "OpenFermion's order": (0, 3, 1, 2)}


def order_report(v: Array, name: str) -> str | None:
    """A warning's text, if another order turns ``v`` into Coulomb integrals of real orbitals."""
    if v.ndim != 4 or np.iscomplexobj(v):
        return None
    for order, axes in ORDERS.items():
        other = v.transpose(axes)
        if looks_coulombic(np.einsum("ppqq->pq", other), np.einsum("pqqp->pq", other)):
            asymmetry = max(largest(other[p] - other[:, p]) for p in range(len(v)))
            if asymmetry <= 10 * NOTICEABLE * largest(v):
                return (
                    f"{name} seems to be in {order}: it lacks the eight-fold symmetry of real "
                    f"orbitals, which transpose{axes} would give it. It is taken as it "
                    "stands, as (pq|rs) in chemists' order"
                )
    return None


def looks_coulombic(direct: Array, exchange: Array) -> bool:
    """Whether ``(pp|qq) > (pq|qp) ≥ 0`` for all orbitals, as for any repulsion of charges.

    Symmetry alone would not do. In another order, the exchange or pair hopping of a lattice model
    is an eight-fold interaction of densities, but a short-ranged or uniform one.
    """
    apart = ~np.eye(len(direct), dtype=bool)
    if not apart.any() or direct.min() <= 0:
        return False
    direct, exchange = direct[apart], exchange[apart]
    margin = 1e-6 * direct
    if (exchange < -margin).any() or (exchange > direct - margin).any():
        return False
    return bool((exchange > margin).any() or np.ptp(direct) > margin.max())
