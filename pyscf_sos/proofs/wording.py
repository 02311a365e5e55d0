"""The names of states, and ranges of energies whose printed digits still enclose the value."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from pyscf_sos.certificate import Target
from pyscf_sos.proofs.bracket import Bracket

#: A Hartree in each unit (CODATA 2018, and the thermochemical calorie), and the fewest decimals.
_UNITS = {"Hartree": ("1", 6), "kcal/mol": ("627.5094740631", 2), "eV": ("27.211386245988", 3)}
_MOST_DECIMALS = 10
_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
#: Enough for any double times a unit, so that only the last rounding counts.
_EXACT = Context(prec=1200)


def energy_range(lower: float, upper: float, symbol: str) -> str:
    """Such as ``0.006712 <= E <= 0.006851 Hartree (4.21 to 4.30 kcal/mol, 0.182 to 0.187 eV)``."""
    low, high = outwards(lower, upper, "Hartree")
    others = ("{} to {} {}".format(*outwards(lower, upper, u), u) for u in ("kcal/mol", "eV"))
    return f"{low} <= {symbol} <= {high} Hartree ({', '.join(others)})"


def outwards(lower: float, upper: float, unit: str) -> tuple[str, str]:
    """With the decimals that show the sign of each end, and in Hartree the width too."""
    factor, decimals = _UNITS[unit]
    sizes = [abs(lower), abs(upper)] + [upper - lower] * (unit == "Hartree")
    for size in sizes:
        if 0 < size < math.inf:
            wanted = 1 - math.floor(math.log10(size) + math.log10(float(factor)))
            decimals = max(decimals, min(wanted, _MOST_DECIMALS))

    def digits(value: float, rounding: str) -> str:
        if not math.isfinite(value):
            return str(value)
        exact = _EXACT.multiply(Decimal(value), Decimal(factor))
        if 0 < abs(exact) < Decimal(10) ** -decimals:
            return f"{Context(prec=3, rounding=rounding).plus(exact):e}"
        return f"{exact.quantize(Decimal(10) ** -decimals, rounding, _EXACT):f}"

    return digits(lower, ROUND_FLOOR), digits(upper, ROUND_CEILING)


def species_name(bracket: Bracket) -> str:
    """Such as ``the lowest singlet in irrep B1 of C2v, of CH2 (6 electrons in 8 orbitals)``."""
    if (about := bracket.witness or bracket.certificate) is None:
        return "a bracket without proofs"
    target, (alpha, beta) = about.target or Target(), about.nelec or (0, 0)
    spin, electrons = abs(alpha - beta), f"{alpha + beta} electrons"
    multiplet = _MULTIPLETS[spin] if spin < len(_MULTIPLETS) else f"state with S = {spin / 2:g}"
    kinds = {"spin": multiplet, "sz": f"state with Sz = {(alpha - beta) / 2:g}"}
    name = f"the {'second' if target.root else 'lowest'} {kinds.get(about.sector, 'state')}"
    if target.irrep is not None:
        name += f" in {target.describe_irrep()},"
    space = f"{'any electrons' if about.sector == 'fock' else electrons} in {about.norb} orbitals"
    molecule = bracket.molecule
    if molecule is None or not len(molecule.elements):
        return f"{name} of {space}"
    return f"{name} of {molecule.formula} ({space})"
