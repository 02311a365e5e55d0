"""The two kinds of terms in an identity: squares, and multiples of constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False)
class Squares:
    """``Σ O†O`` over ``O = Σ_i factor[k, i] * component[i]``, for every row and every component.

    The components are the members of a spin multiplet.

    Attributes:
        with_adjoints: the adjoint of the cubic part of each ``O`` is a generator too. Then the
            terms of a component are ``a† a a`` or else ``a a a``, and may include single ``a``.
            This form is checked in ``n⁵`` time for each row.
    """

    name: str
    factor: Array
    components: tuple[Polynomials, ...]
    with_adjoints: bool = False

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.factor) or any(table.is_complex for table in self.components)

    def written_out(self) -> Squares:
        """The same generators, with the adjoints among the components."""
        if not self.with_adjoints:
            return self
        adjoints = tuple(map(_cubic_adjoint, self.components))
        if not np.iscomplexobj(self.factor):
            return Squares(self.name, self.factor, (*self.components, *adjoints))
        # The adjoints have the conjugate factor, and so get rows and columns of their own.
        tables = tuple(map(Polynomials.concatenate, zip(self.components, adjoints)))
        return Squares(self.name, block_diag(self.factor, self.factor.conj()), tables)


@dataclass(frozen=True, eq=False)
class IdealTerm:
    """``f r + h.c.``, whose expectation vanishes in every state that ``r`` annihilates.

    The constraint ``r`` is an operator, or one of the names ``"N"``, ``"Na"``, ``"Nb"`` (a number
    operator minus its value), ``"S+"`` and ``"S-"``.
    """

    constraint: str | Polynomials
    multiplier: Polynomials


def _cubic_adjoint(table: Polynomials) -> Polynomials:
    cubic = np.count_nonzero(table.ladders >= 0, axis=1) == 3
    ladders = table.ladders[cubic, ::-1] ^ 1
    return Polynomials(table.count, table.owner[cubic], table.coefficient[cubic].conj(), ladders)
