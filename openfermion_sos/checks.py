"""What the public functions ask of their arguments."""

from __future__ import annotations

import cmath
import numbers
from typing import Any

import numpy as np

from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.accuracy import is_complex
from openfermion_sos.operators.reading import unwrapped
from pyscf_sos import Certificate, RepresentationError
from pyscf_sos.backend import Bracket
from pyscf_sos.certificate import without_symmetry


def certificate_of(decomposition: Decomposition) -> Certificate:
    """The certificate to price, in real orbitals, if the cost model covers it."""
    if not isinstance(decomposition, Decomposition):
        raise TypeError(
            "expected a Decomposition, from decompose or from_certificate, "
            f"not {type(decomposition).__name__}"
        )
    check_priceable(decomposition.certificate)
    return decomposition._in_real_orbitals or without_symmetry(decomposition.certificate)


def with_certificate(decomposition: Decomposition, certificate: Certificate) -> Decomposition:
    """The decomposition with other generators in the place of those of :func:`certificate_of`."""
    sector = None if decomposition._in_real_orbitals else decomposition._sector
    return Decomposition(certificate, _sector=sector)


def check_priceable(certificate: Certificate) -> None:
    if is_complex(certificate):
        raise RepresentationError(
            "this certificate has complex generators, and no circuit is known for those, so there "
            "is no normalization or Toffoli count to price, truncate, minimise or export"
        )
    if certificate.inequalities is not None and certificate.inequalities.terms:
        raise ValueError(
            "this certificate has inequalities, which select a state by wfnsym or root. They are "
            "no squares, so its generators do not add up to the Hamiltonian, and have no block "
            "encoding of it to price, truncate, minimise or export. Solve without wfnsym and root, "
            "and price that at the energy of the state"
        )


def finite(name: str, value: Any, scale: float = 0.0) -> float:
    """A real number, whose imaginary part may be the rounding of itself or of ``scale``."""
    number = unwrapped(value)
    if isinstance(number, numbers.Complex) and not isinstance(number, bool):
        rounding = 1e-5 if isinstance(number, np.complex64) else 1e-11
        z = complex(number)
        if cmath.isfinite(z) and abs(z.imag) <= rounding * max(abs(z.real), scale):
            return z.real
    raise ValueError(f"{name} must be a finite real number, not {value!r}")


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
