"""Two numbers around an exact value, with the proofs of both where it has them."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from pyscf_sos.certificate import Certificate
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.proofs.witness import Witness

SIDES = ("lower", "upper")


class _Ends(NamedTuple):
    lower: float
    upper: float


class Bracket(_Ends):
    """Two numbers between which the exact value lies. Made by hand, both are assumed.

    Attributes:
        certificate, witness: the proofs of ``lower`` and of ``upper``, or ``None``.
        hamiltonian: what they are about, or ``None`` if it is from a file without integrals.
        assumed: the sides, ``"lower"`` or ``"upper"``, that rest on a number without a proof.
    """

    certificate: Certificate | None = None
    witness: Witness | None = None
    hamiltonian: Hamiltonian | None = None
    assumed: tuple[str, ...] = SIDES
    _summands: tuple[Bracket, ...] = ()

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def species(self) -> tuple[Bracket, ...]:
        """The brackets that add up to this one, as on a side of a reaction, or else itself."""
        return self._summands or (self,)

    @property
    def molecule(self) -> Molecule | None:
        molecule = None if self.certificate is None else self.certificate.molecule
        if molecule is None or self.witness is None or self.witness.nelec is None:
            return molecule
        return molecule.for_electrons(sum(self.witness.nelec))  # in a narrower sector, maybe

    def verify(
        self,
        hamiltonian: Hamiltonian | None = None,
        *,
        rebuild: bool = False,
        max_work: float | None = None,
        max_memory: float | None = None,
    ) -> Bracket:
        """Return what the proofs give, by default for the stored integrals.

        An assumed side is passed on with a warning. The other arguments and the errors are those
        of :meth:`Certificate.verify`, and the limits hold for both sides together.
        """
        from pyscf_sos.checking import verified_species  # which imports this module

        given = None if hamiltonian is None else [hamiltonian]
        return added(verified_species(self.species, given, rebuild, max_work, max_memory))

    def save(self, path: str | os.PathLike[str], *, integrals: bool = True) -> None:
        """Write an HDF5 file with both proofs, which :func:`pyscf_sos.load` reads."""
        from pyscf_sos.files.bracket_file import save

        save(self, path, integrals)

    def __repr__(self) -> str:
        note = f", assumed={self.assumed!r}" if vars(self).get("assumed") else ""
        return f"Bracket(lower={self.lower!r}, upper={self.upper!r}{note})"


def noted(lower: float, upper: float, assumed: Sequence[str], **attributes: Any) -> Bracket:
    """An infinite end assumes nothing."""
    bracket = Bracket(lower, upper)
    kept = (side for side, end in zip(SIDES, bracket) if side in assumed and math.isfinite(end))
    vars(bracket).update(attributes, assumed=tuple(kept))
    return bracket


def enclosing(
    lower: Certificate | float, upper: Witness | float, ham: Hamiltonian | None
) -> Bracket:
    """The bracket of one energy, from a proof or a number for each side."""
    assumed, proofs = [], dict[str, Any]()
    if isinstance(lower, Certificate):
        proofs["certificate"], lower = replace(lower, hamiltonian=None), lower.lower_bound
    else:
        assumed.append("lower")
    if isinstance(upper, Witness):
        proofs["witness"], upper = upper, upper.upper_bound
    else:
        assumed.append("upper")
    # A copy, since the caller may go on to give its Hamiltonian other electrons.
    return noted(float(lower), float(upper), assumed, hamiltonian=copy.copy(ham), **proofs)


def added(brackets: Sequence[Bracket]) -> Bracket:
    """Their sum, rounded outwards."""
    if len(brackets) == 1:
        return brackets[0]
    lower = _sum_rounded_down([one.lower for one in brackets])
    upper = 0.0 - _sum_rounded_down([-one.upper for one in brackets])
    species = tuple(member for one in brackets for member in one.species)
    return noted(lower, upper, [s for one in brackets for s in one.assumed], _summands=species)


def subtracted(minuend: Bracket, subtrahend: Bracket) -> Bracket:
    """The difference, rounded outwards. It keeps no proofs."""
    flipped = [SIDES[1 - SIDES.index(side)] for side in subtrahend.assumed]
    found = added([minuend, noted(-subtrahend.upper, -subtrahend.lower, flipped)])
    return noted(*found, found.assumed)


def _sum_rounded_down(values: list[float]) -> float:
    if -math.inf in values:
        return -math.inf
    nearest = float(exact := sum(map(Fraction, values)))
    return nearest if nearest <= exact else math.nextafter(nearest, -math.inf)
