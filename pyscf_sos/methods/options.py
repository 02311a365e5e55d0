"""The options of ``solve`` that PySCF objects carry as attributes."""

from __future__ import annotations

from typing import Any

#: Their defaults are those of ``Options``. ``wfnsym`` is not here, as it has several sources.
SOLVER_OPTIONS = (
    *("algebra", "sector", "conv_tol", "root", "solver", "rank"),
    *("max_cycle", "max_time", "max_memory"),
)
SOS_OPTIONS = (*SOLVER_OPTIONS, "checkpoint")


def settings(holder: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in names}
