"""How the commands state a bound, and the states for which it holds."""

from __future__ import annotations

from decimal import ROUND_FLOOR, Context, Decimal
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
    # Rounded down, so that the printed digits are a lower bound too.
    exact = Decimal(value)
    if 0 < abs(value) < 1e-3:
        digits = f"{Context(prec=11, rounding=ROUND_FLOOR).plus(exact):e}"
    else:
        digits = f"{exact.quantize(Decimal('1e-10'), ROUND_FLOOR, Context(prec=400)):f}"
    return {
        label: digits,
        "sector": certificate.sector,
        "holds for": certificate.describe_states(),
    }
