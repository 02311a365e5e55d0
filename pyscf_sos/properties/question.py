"""A Hamiltonian and an operator in units that suit a solver, and the way back from those."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from pyscf_sos.certificate import (
    Certificate,
    DensitySquares,
    IdealTerm,
    as_stored,
    averaged,
    symmetry_of,
)
from pyscf_sos.hamiltonian import (
    Hamiltonian,
    eris_as_stored,
    is_sparse,
    operator_beside,
    refuse_unless_plain,
)
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.interval import End
from pyscf_sos.pipeline.options import Options
from pyscf_sos.pipeline.spinors import on_spinors
from pyscf_sos.pipeline.targets import symmetric_part, target_for
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.solvers.hartree.problem import orbital_squares
from pyscf_sos.typing import Array
from pyscf_sos.variational.hartree_fock import MeanField
from pyscf_sos.verifier import certify_end


@dataclass(frozen=True, kw_only=True)
class Tilt:
    """The objective ``(sign * a + multiplier * h) / scale``.

    ``a`` and ``h`` are the operator and the Hamiltonian in their units, without their constants.
    A sign of zero leaves the energy alone.
    """

    sign: int
    multiplier: float

    @property
    def scale(self) -> float:
        return max(1.0, self.multiplier)

    def mix(self, a: Array, h: Array) -> Array:
        return self.sign / self.scale * a + self.multiplier / self.scale * h

    def bound(self, value: float, ceiling: float) -> float:
        """What a bound on the objective gives for ``sign * a``."""
        return self.scale * value - self.multiplier * ceiling


class Question:
    """What is ``<A>`` in the eigenstates of ``H`` up to some energy?

    Attributes:
        general: whether the algebra can represent every two-body operator.
        target: their irrep, if any. A root is none of it, since it only sets the ceiling.
        symmetric: the part of ``A`` that keeps the irrep. The rest has no expectation.
        within_reach: the part of that which enters the program. The verifier charges the rest.
        out_of_reach: a bound on the norm of that rest.
        noise: one on the distance from ``h`` to the Hamiltonian that the ends are proven for.
    """

    def __init__(
        self,
        ham: Hamiltonian,
        operator: Hamiltonian,
        options: Options,
        given: Hamiltonian,
        noise: float,
    ) -> None:
        if options.algebra == "spin-free":
            refuse_unless_plain(operator, "algebra 'spin-free'", "Use 'dqg'")
        if options.wfnsym is not None:
            refuse_unless_plain(operator, "an interval for one irrep")
        self._given = given
        self.ham, self.operator, self.options = ham, operator, options
        pairs_only = options.algebra in ("d", "dq") and options.sector == "fock"
        self.general = not (pairs_only or options.algebra == "spin-free")
        self.target = target_for(ham, replace(options, root=0))
        self.symmetric = operator = symmetric_part(operator, self.target)[0]
        self.within_reach = operator if self.general else operator_beside(ham, operator.h1)
        sizes = [0.0] * 3 if self.general else [abs(v).sum() for v in self.eris_of(operator)]
        self.out_of_reach = float(np.dot([0.5, 1, 0.5], sizes))
        one_body = self.within_reach.h1s
        if options.sector != "fock":  # the number of electrons is then a constant
            one_body = one_body - np.einsum("spp->", one_body) / (2 * ham.norb) * np.eye(ham.norb)
        size = max(largest(one_body, *self.eris_of(self.within_reach)), 1e-6 * largest(operator.h1))
        self.operator_unit = math.ldexp(1.0, math.frexp(size)[1])
        self.energy_unit = MeanField(ham).unit
        self.noise = noise / self.energy_unit

    def eris_of(self, operator: Hamiltonian) -> tuple[Any, ...]:
        """They are sparse if the Hamiltonian's are."""
        return eris_as_stored(operator, as_sparse=is_sparse(self.ham))

    def end(
        self, tilt: Tilt, certificate: Certificate, rotation: Array | None, ceiling: float
    ) -> End:
        """Have the verifier prove an end, from a certificate for the tilt plus ``[h, K]``."""
        unit = self.operator_unit if tilt.sign else self.energy_unit
        multiplier, factor = unit * tilt.multiplier / self.energy_unit, unit * tilt.scale
        constant = tilt.sign * self.operator.ecore + multiplier * (self.ham.ecore - ceiling)
        if rotation is None:
            rotation = np.zeros((1, self.ham.norb, self.ham.norb))
        draft = End(
            multiplier=multiplier,
            rotation=0.5
            * factor
            / self.energy_unit
            * (rotation - rotation.conj().transpose(0, 2, 1)),
            certificate=_scaled(certificate, factor, constant),
        )
        return certify_end(draft, tilt.sign, self._given, self.operator, ceiling)

    def plain_end(self, sign: int, ceiling: float) -> End:
        """The end that needs no solve: ``A``'s lowest levels filled, less each two-body term."""
        sector = self.options.effective_sector
        nelec = None if sector == "fock" else self.ham.nelec
        h1s = self.symmetric.h1s[: 1 if self.ham.spinors else 2]
        levels, orbitals = np.linalg.eigh(sign * h1s / self.operator_unit)
        electrons = sum(nelec or ())
        fermi = 0.0 if nelec is None else float(np.sort(levels.ravel())[max(electrons - 1, 0)])
        shift = IdealTerm("N", Polynomials.from_terms([{(): 0.5 * fermi}]))
        draft = Certificate(
            algebra=self.options.algebra,
            sector=sector,
            nelec=nelec,
            norb=self.ham.norb,
            energy=fermi * electrons + float(np.minimum(levels - fermi, 0).sum()),
            lower_bound=-math.inf,
            squares=tuple(chain(*map(orbital_squares, levels - fermi, orbitals, "ab"))),
            ideal=(shift,) if fermi else (),
            target=self.target,
        )
        draft = on_spinors(draft) if self.ham.spinors else draft
        return self.end(Tilt(sign=sign, multiplier=0.0), draft, None, ceiling)


def _scaled(draft: Certificate, factor: float, constant: float) -> Certificate:
    """The certificate for ``factor`` times the operator, plus ``constant``."""
    symmetry, draft = symmetry_of(draft), as_stored(draft)
    root, density, inequalities = math.sqrt(factor), draft.density, draft.inequalities
    if inequalities is not None:
        terms = (replace(term, polynomial=factor * term.polynomial) for term in inequalities.terms)
        inequalities = replace(inequalities, terms=tuple(terms))
    scaled = replace(
        draft,
        energy=factor * draft.energy + constant,
        squares=tuple(replace(block, factor=root * block.factor) for block in draft.squares),
        ideal=tuple(
            replace(term, multiplier=term.multiplier.combine(np.array([factor])))
            for term in draft.ideal
        ),
        inequalities=inequalities,
        density=density
        and DensitySquares(
            vectors=root * density.vectors,
            centres=root * density.centres,
            shift=factor * density.shift,
            shift_constant=factor * density.shift_constant,
        ),
    )
    return averaged(scaled, symmetry)
