"""Blocks that are too large to store, and are reached only through factors of their Gram matrix."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import sparse

from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel:
    """A share ``sign * weightsᵀ (X ⊗ I) weights`` of a factored block.

    ``X`` is block number ``block`` of the program. With a factor ``C``, the panel is
    ``F = weights C``, reshaped to a row for each row of ``X``. It adds ``sign * F Fᵀ`` to the Gram
    matrix of ``X``. A ``conjugated`` panel takes the conjugate of a complex factor. A ``narrow``
    one involves so few generators that it is cheaper to form.
    """

    block: int
    sign: float
    weights: sparse.csr_array
    conjugated: bool = False
    narrow: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class FactoredBlock:
    """The condition ``constant * I + Σ panels ⪰ 0``, whose Gram matrix is ``C Cᵀ``.

    The matrix is block diagonal over ``parts``, which are consecutive rows. So one column of ``C``
    holds an independent vector for each part.

    Attributes:
        usual_share: about how its rank compares with that of the busiest block.
        groups: a row for each set of generators that are far from orthogonal at a solution.
    """

    name: str
    parts: tuple[slice, ...]
    panels: tuple[Panel, ...]
    constant: float
    usual_share: float
    groups: Array

    @property
    def size(self) -> int:
        return self.parts[-1].stop
