"""How the commands state a bound, and the states for which it holds."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from pyscf_sos.certificate import Certificate, Target, as_stored
from pyscf_sos.interval import Interval
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.verifier.effort import Effort


def sector_fields(certificate: Certificate | Witness) -> dict[str, Any]:
    target = certificate.target or Target()
    return {
        "sector": certificate.sector,
        "norb": certificate.norb,
        "nelec": None if certificate.sector == "fock" else certificate.nelec,
        "wfnsym": target.irrep,
        "orbsym": None if target.irrep is None else target.orbsym,
        "root": target.root,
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


def state_name(certificate: Certificate | Witness) -> str:
    """The lowest state that the claim covers."""
    target = certificate.target or Target()
    if target.irrep is None:
        return "the second state" if target.root else "the ground state"
    return f"the {'second' if target.root else 'lowest'} state of the irrep"


def interval_lines(lower: float, upper: float, interval: Interval, label: str) -> dict[str, str]:
    return {
        label: f"{rounded_down(lower)} <= <A> <= {rounded_up(upper)}",
        "operator A": "the file's own, as its author stored it",
        "sector": interval.ends[0].certificate.sector,
        "holds for": interval.describe_states(),
    }


def ceiling_lines(interval: Interval, witnessed: bool) -> dict[str, str]:
    if witnessed and (witness := interval.witness) is not None:
        return {"includes": f"{state_name(witness)}, as {witness} proves"}
    state = state_name(interval.ends[0].certificate)
    return {"not checked": f"that {state} is among those; the ceiling is assumed"}


def describing_effort(certificate: Certificate) -> Effort:
    """Custom constraints are spelled out in Python, for the fields and for the lines."""
    tables = [
        t.constraint for t in as_stored(certificate).ideal if not isinstance(t.constraint, str)
    ]
    items = sum(table.ladders.size + 2 * len(table.owner) for table in tables)
    return Effort(steps=20.0 * items, scratch=150.0 * items)


def rounded_down(value: float) -> str:
    """So that the printed digits are a lower bound too."""
    return _digits(value, ROUND_FLOOR)


def rounded_up(value: float) -> str:
    return _digits(value, ROUND_CEILING)


def _digits(value: float, rounding: str) -> str:
    if not (exact := Decimal(value)).is_finite():
        return str(value)
    if 0 < abs(value) < 1e-3:
        return f"{Context(prec=11, rounding=rounding).plus(exact):e}"
    return f"{exact.quantize(Decimal('1e-10'), rounding, Context(prec=400)):f}"
