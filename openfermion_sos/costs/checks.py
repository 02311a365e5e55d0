"""What the public functions ask of their arguments."""

from __future__ import annotations

import numbers
from typing import Any

from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.accuracy import energy_scale
from openfermion_sos.operators.scalars import finite
from pyscf_sos import Certificate
from pyscf_sos.backend import Bracket


def certificate_of(decomposition: Decomposition) -> Certificate:
    if not isinstance(decomposition, Decomposition):
        raise TypeError(
            "expected a Decomposition, from decompose or from_certificate, "
            f"not {type(decomposition).__name__}"
        )
    return decomposition.certificate


def energy_of(certificate: Certificate, value: Any) -> float:
    """An energy of the certificate's Hamiltonian, whose rounding has that scale."""
    return upper_energy(value, abs(certificate.energy) + energy_scale(certificate))


def upper_energy(value: Any, scale: float) -> float:
    """An energy, or the upper end of a bracket."""
    return finite("energy", value.upper if isinstance(value, Bracket) else value, scale)


def probability(name: str, value: Any) -> float:
    if not 0 < (number := finite(name, value)) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")
    return number


def positive(name: str, value: Any, or_zero: bool = False) -> float:
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be positive{' or zero' * or_zero}, not {value!r}")
    return number


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
