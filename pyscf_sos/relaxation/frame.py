"""The orbitals in which a program is set up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris, with_integrals
from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.natural import fluctuations, model_densities, natural_orbitals
from pyscf_sos.relaxation.orbits import orbits_of
from pyscf_sos.relaxation.permutations import adapted_orbitals
from pyscf_sos.relaxation.point_group import symmetric_orbitals
from pyscf_sos.relaxation.real_orbitals import rephased_orbitals, time_reversal_orbitals
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.relaxation.symmetry import real_within, sign_charges
from pyscf_sos.typing import Array

_CLEAR_GAIN, _NEARLY = 1.5, 0.8
#: Natural orbitals are taken if they leave the occupations this many times less uncertain.
_WORTH_ROTATING = 2.0
#: With a larger mean variance of the occupations, the model would mislead the splitting.
_MOST_TRUSTED = 0.2
#: Real integrals take a third of the time, so imaginary noise gets this many allowances.
IMAGINARY_SHARE = 4.0


@dataclass(frozen=True)
class Frame:
    """A Hamiltonian in other orbitals, with the charges that it conserves there.

    Attributes:
        orbitals: the columns of the rotation from the user's orbitals, if there is one.
        neglected: a bound on the norm of the terms that break the symmetry.
        of_version_1: the program must be laid out as for a checkpoint of that version.
        densities: a model of the α and β 1-RDMs ``<q† p>``, for a cold start.
        nearly_determinant: the model is sure of the occupations of the given orbitals.
        symmetry: with momenta, their point group and any lattice. The integrals are then sparse.
        order: with momenta, that of the orbitals among the generators.
    """

    orbitals: Array | None
    ham: Hamiltonian
    charges: Charges
    neglected: float
    of_version_1: bool = False
    densities: Array | None = None
    nearly_determinant: bool = False
    symmetry: Symmetry | None = None
    order: Array | None = None

    @property
    def identity(self) -> tuple[object, ...]:
        """What two frames must share for one's solution to be a start for the other."""
        orbitals = None if self.orbitals is None else self.orbitals.tobytes()
        maps: list[Array] = []
        if (symmetry := self.symmetry) is not None:
            maps = [symmetry.images, symmetry.signs]
        return (
            self.charges.labels.tobytes(),
            orbitals,
            self.of_version_1,
            self.parts,
            *map(np.ndarray.tobytes, maps),
        )

    def turned(self, rotation: Array) -> Array:
        """Combinations of this frame's orbitals, as combinations of the user's."""
        return rotation if self.orbitals is None else self.orbitals @ rotation

    @property
    def irreps(self) -> float:
        """The factor by which the symmetry shrinks the program."""
        counts = np.bincount(self.charges.of_pairs.ravel())
        return self.ham.norb**4 / float(counts @ counts)

    @property
    def parts(self) -> int:
        """The real numbers in an integral."""
        return 1 + self.ham.is_complex

    @property
    def orbits(self) -> float:
        """And the factor by which a point group shrinks it further."""
        if self.symmetry is None:
            return 1.0
        excitations = 4 * np.indices((self.ham.norb,) * 2).reshape(2, -1).T + [1, 0]
        kept = orbits_of(excitations, self.charges, self.symmetry).element == 0
        whole, own = (np.bincount(self.charges.of_pairs.ravel(), k) for k in (None, kept))
        return float(whole @ whole / (own @ own))


def rotated(ham: Hamiltonian, orbitals: Array | None, unit: float = 1.0) -> Hamiltonian:
    """``ham / unit`` with unpacked integrals, in these orbitals or else the user's."""
    h1, eris = ham.h1, distinct_eris(ham)
    if orbitals is not None:
        h1, eris = transform(h1, orbitals, 2), [transform(v, orbitals, 4) for v in eris]
    eris = eris if unit == 1 else [v / unit for v in eris]
    return with_integrals(ham, h1 / unit, eris, ham.ecore / unit)


def frame_of(ham: Hamiltonian, orbitals: Array | None, allowance: float) -> Frame:
    """The integrals in these orbitals. Terms of a total norm of ``allowance`` may be neglected."""
    ham, imaginary = real_within(rotated(ham, orbitals), IMAGINARY_SHARE * allowance)
    charges, broken = sign_charges(ham.h1s, distinct_eris(ham), allowance)
    return Frame(orbitals, ham, charges, broken + imaginary)


def lattice_frame(ham: Hamiltonian, allowance: float) -> Frame:
    """The user's orbitals, unless those adapted to a lattice give clearly smaller blocks."""
    given = frame_of(ham, None, allowance)
    adapted = adapted_orbitals(given.ham.h1s, distinct_eris(given.ham))
    return _smaller(given, adapted, ham, allowance)


def best_frame(ham: Hamiltonian, allowance: float) -> Frame:
    """The orbitals that show the most symmetry."""
    frame = real_frame(ham, lattice_frame(ham, allowance), allowance)
    if frame.ham.is_complex:
        return frame
    exact = frame.neglected <= 1e-3 * allowance
    own, classes = frame.ham, frame.charges.of_orbitals
    hidden = symmetric_orbitals(own.h1s, distinct_eris(own), classes, exact)
    return _smaller(frame, frame.turned(hidden), ham, allowance) if hidden is not None else frame


def real_frame(ham: Hamiltonian, frame: Frame, allowance: float) -> Frame:
    """In orbitals that make the integrals real, if they are not and there are such."""
    for method in (time_reversal_orbitals, rephased_orbitals) if frame.ham.is_complex else ():
        if (orbitals := method(frame.ham, frame.charges)) is not None:
            other = frame_of(ham, frame.turned(orbitals), allowance)
            if not other.ham.is_complex:
                return other
    return frame


def modelled_frame(ham: Hamiltonian, frame: Frame) -> Frame:
    """The same orbitals, with a model of the 1-RDMs if there is one."""
    nelec = ham.nelec or (ham.norb // 2, 0 if ham.spinors else ham.norb // 2)
    densities = model_densities(frame.ham.h1s.mean(axis=0), frame.ham.eris[1], nelec, ham.spinors)
    if densities is None:
        return frame
    sure = bool(fluctuations(densities).mean() < _MOST_TRUSTED)
    return replace(frame, densities=densities, nearly_determinant=sure)


def natural_frame(ham: Hamiltonian, frame: Frame, allowance: float) -> Frame:
    """Orbitals that suit the splitting, within the irreps of a modelled ``frame``.

    The one whose occupation fluctuates most comes first. A sector makes one generator of a sum
    over orbitals redundant, and the first is dropped. Were it a core orbital's, the others would be
    nearly dependent, at several times the steps.
    """
    if (densities := frame.densities) is None:
        return frame
    natural = natural_orbitals(densities.sum(axis=0), frame.charges.of_orbitals)
    as_given, as_natural = (
        fluctuations(densities),
        fluctuations(natural.conj().T @ densities @ natural),
    )

    def turned(rotation: Array) -> Frame:
        other = frame_of(ham, frame.turned(rotation), allowance)
        return replace(
            other,
            densities=rotation.conj().T @ densities @ rotation,
            nearly_determinant=frame.nearly_determinant,
        )

    if as_given.sum() > _WORTH_ROTATING * as_natural.sum():
        other = turned(natural[:, np.argsort(-as_natural)])
        if other.irreps >= frame.irreps / _CLEAR_GAIN and other.parts <= frame.parts:
            return other
    if (first := int(np.argmax(as_given >= _NEARLY * as_given.max()))) == 0:
        return frame
    return turned(np.roll(np.eye(ham.norb), -first, axis=1))


def _smaller(frame: Frame, orbitals: Array | None, ham: Hamiltonian, allowance: float) -> Frame:
    if orbitals is None:
        return frame
    other = frame_of(ham, orbitals, allowance)
    gain = other.irreps / frame.irreps * frame.parts / other.parts
    return other if gain > _CLEAR_GAIN else frame
