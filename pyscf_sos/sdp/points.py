"""The two sides of a solution."""

from __future__ import annotations

from dataclasses import dataclass

from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Dual:
    """A point of the dual cone, and the bound that it gives once its residual is charged.

    Attributes:
        factors: those of the factored blocks, if any are in use.
        constant: what their operator adds to the identity's constant.
        repair_cost: what the bound lost when the point was moved into the cone.
    """

    bound: float
    gram: Array
    multipliers: Array
    factors: tuple[Array, ...] = ()
    constant: float = 0.0
    repair_cost: float = 0.0


@dataclass(frozen=True)
class Primal:
    """Pseudo-moments, with the solver's best ``estimate`` of the optimum.

    Only ``trusted`` ones end a run.
    """

    y: Array
    value: float
    violation: float
    estimate: float
    trusted: bool = True
