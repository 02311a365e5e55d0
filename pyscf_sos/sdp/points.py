"""The two sides of a solution."""

from __future__ import annotations

from dataclasses import dataclass

from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Dual:
    """A point of the dual cone, and the bound that it gives once its residual is charged."""

    bound: float
    gram: Array
    multipliers: Array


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
