"""How the commands state a bound, and the states for which it holds."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from pyscf_sos.certificate import Certificate


def sector_fields(certificate: Certificate) -> dict[str, Any]:
    return {
        "sector": certificate.sector,
        "norb": certificate.norb,
        "nelec": None if certificate.sector == "fock" else certificate.nelec,
        "states": certificate.describe_states(),
    }


def bound_lines(
    value: float, certificate: Certificate, label: str = "lower bound"
) -> dict[str, str]:
    return {
        label: rounded_down(value),
        "sector": certificate.sector,
        "holds for": certificate.describe_states(),
    }


def rounded_down(value: float) -> str:
    """So that the printed digits are a lower bound too."""
    return _digits(value, ROUND_FLOOR)


def rounded_up(value: float) -> str:
    return _digits(value, ROUND_CEILING)


def _digits(value: float, rounding: str) -> str:
    exact = Decimal(value)
    if 0 < abs(value) < 1e-3:
        return f"{Context(prec=11, rounding=rounding).plus(exact):e}"
    return f"{exact.quantize(Decimal('1e-10'), rounding, Context(prec=400)):f}"
