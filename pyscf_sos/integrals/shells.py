"""Shells of Gaussians as plain arrays: a basis, an auxiliary basis or an ECP."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Shells:
    """Radial functions ``r^l Σ_k c_k exp(−a_k r²)``, or ``r^(power − 2) Σ_k …`` in an ECP.

    Attributes:
        name: only a label.
        atoms, momenta, primitives, contractions: for each shell its atom, its ``l``, and how many
            exponents and radial functions it has. The local part of an ECP has ``l = −1``.
        exponents: the ``a`` of one shell after another.
        coefficients: the ``c`` of one radial function after another, normalisation included.
        powers: for each shell of an ECP.
    """

    name: str
    atoms: Array
    momenta: Array
    primitives: Array
    contractions: Array
    exponents: Array
    coefficients: Array
    powers: Array | None = None

    def components(self, cartesian: bool) -> Array:
        """The angular functions of each shell."""
        return (self.momenta + 1) * (self.momenta + 2) // 2 if cartesian else 2 * self.momenta + 1

    def function_count(self, cartesian: bool) -> int:
        return int(self.contractions @ self.components(cartesian))

    def contents(self) -> Iterator[tuple[Array, Array]]:
        """The exponents of each shell, and its coefficients with a row for each radial function."""
        first = start = 0
        for count, rows in zip(self.primitives.tolist(), self.contractions.tolist()):
            block = self.coefficients[start : start + rows * count]
            yield self.exponents[first : first + count], block.reshape(rows, count)
            first, start = first + count, start + rows * count

    def radial_sizes(self) -> Array:
        """The norm that each radial function would have if none of its primitives cancelled."""
        sizes = [np.empty(0)]
        for power, (exponents, coefficients) in zip(self.momenta + 1.5, self.contents()):
            norms = np.sqrt(0.5 * math.gamma(power) / (2 * exponents) ** power)
            sizes.append(np.abs(coefficients) @ norms)
        return np.concatenate(sizes)

    def function_sizes(self, cartesian: bool) -> Array:
        """``radial_sizes`` for each function, and at least 1. Integrals round in proportion."""
        repeats = np.repeat(self.components(cartesian), self.contractions)
        return np.repeat(np.maximum(self.radial_sizes(), 1.0), repeats)

    def scheme(self, atom: int) -> str:
        """The radial functions on an atom, such as ``"3s2p1d"``."""
        own = self.atoms == atom
        counts = np.bincount(self.momenta[own], self.contractions[own])
        return "".join(f"{count:.0f}{letter}" for count, letter in zip(counts, "spdfghik") if count)
