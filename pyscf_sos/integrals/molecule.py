"""The molecule and the orbitals behind a Hamiltonian, as plain data."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyscf_sos.integrals.shells import Shells
from pyscf_sos.typing import Array

_ELEMENTS = (
    "X H He",
    "Li Be B C N O F Ne",
    "Na Mg Al Si P S Cl Ar",
    "K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr",
    "Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe",
    "Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg",
    "Tl Pb Bi Po At Rn",
    "Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn",
    "Nh Fl Mc Lv Ts Og",
)
#: By atomic number. A centre of no element is ``X``.
SYMBOLS = tuple(symbol for row in _ELEMENTS for symbol in row.split())
#: PySCF's value, so that coordinates print as they were typed.
_ANGSTROM_PER_BOHR = 0.52917721092


@dataclass(frozen=True, eq=False, kw_only=True)
class PointGroup:
    """PySCF's name for it, and its frame: a point that it fixes, and x, y and z as rows."""

    name: str
    origin: Array
    axes: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Molecule:
    """All that the integrals of an active space are computed from. See ``docs/molecules.md``.

    Attributes:
        elements: the atomic number of each atom.
        nuclear_charges: less the electrons that an ECP replaces, and 0 for a ghost atom.
        coordinates: in Bohr.
        nuclear_exponents: ``ζ`` of a nucleus with the density ``exp(−ζ r²)``, or 0 for a point.
        basis: ``None`` if there are obstacles to stating one. The orbitals then have no rows.
        cartesian: whether the functions of ``basis`` and ``fitting`` are cartesian.
        fitting: the auxiliary basis, if the two-electron integrals are density-fitted.
        x2c: whether the one-electron integrals are those of spin-free X2C.
        charge: the total charge.
        core, active: the coefficients of the orbitals, as columns.
        obstacles: what the Hamiltonian holds beyond these data, and so cannot be rebuilt.
    """

    elements: Array
    nuclear_charges: Array
    coordinates: Array
    nuclear_exponents: Array
    basis: Shells | None
    cartesian: bool = False
    ecp: Shells | None = None
    fitting: Shells | None = None
    x2c: bool = False
    charge: int
    core: Array
    active: Array
    point_group: PointGroup | None = None
    obstacles: tuple[str, ...] = ()

    @property
    def symbols(self) -> list[str]:
        """Such as ``"O"``, or ``"ghost-O"``."""
        atoms = zip(self.elements.tolist(), self.nuclear_charges.tolist())
        return [("" if charge else "ghost-") + SYMBOLS[element] for element, charge in atoms]

    @property
    def formula(self) -> str:
        """In Hill's order and without ghost atoms, such as ``C6H4``, ``H2O+`` or ``O^2-``."""
        counts = Counter(SYMBOLS[element] for element in self.elements[self.nuclear_charges > 0])
        if not counts:
            return "unspecified"
        first = [symbol for symbol in ("C", "H") if "C" in counts and symbol in counts]
        order = first + sorted(counts.keys() - set(first))
        atoms = "".join(
            f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in order
        )
        size = f"^{abs(self.charge)}" if abs(self.charge) > 1 else ""
        return atoms + size + ("" if not self.charge else "+" if self.charge > 0 else "-")

    @property
    def active_electrons(self) -> int:
        return int(self.nuclear_charges.sum()) - self.charge - 2 * self.core.shape[1]

    def for_electrons(self, active_electrons: int) -> Molecule:
        """The molecule or ion that has so many electrons in the same active orbitals."""
        removed = self.active_electrons - int(active_electrons)
        return replace(self, charge=self.charge + removed) if removed else self

    def active_space(self, core: Array, active: Array) -> Molecule:
        """With the active orbitals of the indices ``core`` filled, and only ``active`` left."""
        filled = np.hstack([self.core, self.active[:, core]])
        return replace(self, core=filled, active=self.active[:, active])

    def lines(self) -> dict[str, str]:
        """Single lines for people, each under its label. What does not apply is left out."""
        atoms, group = self._atom_fields(), self.point_group
        lines = {
            "molecule": self.formula + (f", charge {self.charge}" if atoms else ""),
            "atoms (Å)": "; ".join(f"{a['symbol']} {_decimals(a['angstrom'], 6)}" for a in atoms),
            "Gaussian nuclei": _distinct(
                f"{a['symbol']} {a['radius_fm']:.4g} fm" for a in atoms if a["radius_fm"]
            ),
            "basis": self._basis_line(self.basis),
            "ECP": self._ecp_line(),
            "density fitting": self._basis_line(self.fitting),
            "relativity": "spin-free X2C" if self.x2c else "",
            "point group": "" if group is None else _group_line(group),
            "active space": f"{self.active_electrons} electrons in {self.active.shape[1]} orbitals,"
            f" above {self.core.shape[1]} core orbitals",
            "cannot be rebuilt": "; ".join(self.obstacles),
        }
        return {label: line for label, line in lines.items() if line}

    def fields(self) -> dict[str, Any]:
        """The same for JSON. What does not apply is ``None``."""
        group = self.point_group
        return {
            "formula": self.formula,
            "charge": int(self.charge) if len(self.elements) else None,
            "atoms": self._atom_fields(),
            "basis": self._basis_fields(self.basis),
            "ecp": self._ecp_fields(),
            "fitting": self._basis_fields(self.fitting),
            "x2c": bool(self.x2c),
            "point_group": group and {"name": group.name, "axes": group.axes.tolist()},
            "core_orbitals": self.core.shape[1],
            "active_orbitals": self.active.shape[1],
            "active_electrons": self.active_electrons,
            "obstacles": list(self.obstacles),
        }

    def _atom_fields(self) -> list[dict[str, Any]]:
        columns = self.symbols, self.nuclear_charges, self.coordinates, self.nuclear_exponents
        return [
            {
                "symbol": symbol,
                "nuclear_charge": int(charge),
                "angstrom": (_ANGSTROM_PER_BOHR * position).tolist(),
                "radius_fm": 1e5 * _ANGSTROM_PER_BOHR * math.sqrt(1.5 / zeta) if zeta else 0.0,
            }
            for symbol, charge, position, zeta in zip(*columns)
        ]

    def _basis_fields(self, shells: Shells | None) -> dict[str, Any] | None:
        if shells is None:
            return None
        return {
            "unchecked_name": shells.name,
            "functions": shells.function_count(self.cartesian),
            "cartesian": bool(self.cartesian),
            "shells": [shells.scheme(atom) for atom in range(len(self.elements))],
        }

    def _basis_line(self, shells: Shells | None) -> str:
        if (basis := self._basis_fields(shells)) is None:
            return ""
        schemes = (
            f"{symbol} {own or 'none'}" for symbol, own in zip(self.symbols, basis["shells"])
        )
        kind = "cartesian" if self.cartesian else "spherical"
        name = _claimed(basis["unchecked_name"])
        return f"{name}, {basis['functions']} {kind} functions: {_distinct(schemes)}"

    def _ecp_fields(self) -> dict[str, Any] | None:
        if self.ecp is None:
            return None
        atoms = np.unique(self.ecp.atoms)
        replaced = np.where(self.nuclear_charges > 0, self.elements - self.nuclear_charges, 0)
        return {
            "unchecked_name": self.ecp.name,
            "atoms": atoms.tolist(),
            "electrons": replaced[atoms].tolist(),
        }

    def _ecp_line(self) -> str:
        if (ecp := self._ecp_fields()) is None:
            return ""
        symbols = self.symbols
        counts = (f"{symbols[atom]} {count}" for atom, count in zip(ecp["atoms"], ecp["electrons"]))
        return f"{_claimed(ecp['unchecked_name'])}, replacing electrons: {_distinct(counts)}"

    def __repr__(self) -> str:
        return f"Molecule({self.formula}, ncore={self.core.shape[1]}, ncas={self.active.shape[1]})"


def _claimed(name: str) -> str:
    return f"{name!r} (name not checked)"


def _distinct(items: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(items))


def _decimals(values: Iterable[float], digits: int) -> str:
    return " ".join(f"{value:z.{digits}f}" for value in values)


def _group_line(group: PointGroup) -> str:
    axes = (f"{name} = ({_decimals(axis, 3)})" for name, axis in zip("xyz", group.axes))
    return f"{group.name}, with the axes {', '.join(axes)}"
