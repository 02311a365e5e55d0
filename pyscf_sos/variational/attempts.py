"""Any state gives an upper bound, so a method that fails can be left out."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable


def finite(energy: float) -> float:
    if not math.isfinite(energy):
        raise RuntimeError(f"the energy of the state came out as {energy}")
    return float(energy)


def attempt(name: str, energy: Callable[[], float]) -> float:
    """The energy, or infinity and a warning with the cause."""
    try:
        return finite(energy())
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
    warnings.warn(f"the upper bound goes without {name} ({cause})", stacklevel=2)
    return math.inf
