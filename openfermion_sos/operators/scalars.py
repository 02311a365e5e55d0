"""Real numbers, in the types that OpenFermion and NumPy hand out."""

from __future__ import annotations

import cmath
import numbers
from typing import Any

import numpy as np


def unwrapped(value: Any) -> Any:
    """The element of an array that has only one. ``MolecularData`` stores its numbers so."""
    return value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value


def finite(name: str, value: Any, scale: float = 0.0) -> float:
    """A real number, whose imaginary part may be the rounding of itself or of ``scale``."""
    number = unwrapped(value)
    if isinstance(number, numbers.Complex) and not isinstance(number, bool):
        rounding = 1e-5 if isinstance(number, np.complex64) else 1e-11
        z = complex(number)
        if cmath.isfinite(z) and abs(z.imag) <= rounding * max(abs(z.real), scale):
            return z.real
    raise ValueError(f"{name} must be a finite real number, not {value!r}")
