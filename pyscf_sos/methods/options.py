"""The options of ``solve`` that PySCF objects carry as attributes."""

from __future__ import annotations

from typing import Any

#: Their defaults are those of ``Options``.
SOLVER_OPTIONS = (
    *("algebra", "sector", "conv_tol", "solver", "rank"),
    *("max_cycle", "max_time", "max_memory"),
)
SOS_OPTIONS = (*SOLVER_OPTIONS, "checkpoint")


def settings(holder: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in names}
