"""Which state of a sector a bound is about: an irrep, a root, or both."""

from __future__ import annotations

from dataclasses import dataclass

#: In the order of PySCF's ids, whose XOR is the product.
IRREP_NAMES = {
    "D2h": ("Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"),
    "C2h": ("Ag", "Bg", "Au", "Bu"),
    "C2v": ("A1", "A2", "B1", "B2"),
    "D2": ("A", "B1", "B2", "B3"),
    "Cs": ("A'", 'A"'),
    "Ci": ("Ag", "Au"),
    "C2": ("A", "B"),
    "C1": ("A",),
}
#: The subgroup through which linear molecules and atoms go.
SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


@dataclass(frozen=True, kw_only=True)
class Target:
    """Eigenvalue number ``root``, counted from 0 and with degeneracy, among the states of an irrep.

    Attributes:
        irrep: PySCF's id, or ``None`` for all irreps together.
        orbsym: the id of each orbital, if there is an ``irrep``.
        group: the point group, if known. It only gives the ids their names.
    """

    root: int = 0
    irrep: int | None = None
    orbsym: tuple[int, ...] = ()
    group: str | None = None

    def describe_irrep(self) -> str:
        """Such as ``"irrep B1 of C2v"``."""
        subgroup = SUBGROUPS.get(self.group or "", self.group or "")
        names = IRREP_NAMES.get(subgroup, ())
        if self.irrep is None or not 0 <= self.irrep < len(names):
            return f"irrep {self.irrep} (for orbitals of the irreps {list(self.orbsym)})"
        through = "" if subgroup == self.group else f" (the subgroup of {self.group})"
        return f"irrep {names[self.irrep]} of {subgroup}{through}"
