"""Checks what ``fit_dfthc`` is given."""

from __future__ import annotations

from typing import Any

import numpy as np

from openfermion_sos.checks import whole
from openfermion_sos.costs.circuit.counts import Shape
from openfermion_sos.costs.fitting.reference import Reference
from openfermion_sos.solving.real_orbitals import priced_form
from pyscf_sos import Hamiltonian, MemoryLimitError, RepresentationError, Result
from pyscf_sos.backend import physical_megabytes

#: The copies of the pair matrix that the end of a fit holds, and of the factors in a descent.
_PAIR_MATRICES, _FACTOR_COPIES = 5, 60


def spin_free_integrals(
    operator: Any, n_electrons: Any, n_modes: int | None
) -> tuple[Hamiltonian, float]:
    """A ``Hamiltonian`` of the fit's own, and a bound on the norm of the noise that it lacks."""
    form = priced_form(operator, n_electrons, n_modes)
    if form.ham.nelec is None:
        raise ValueError("the fit is for a fixed number of electrons: give n_electrons")
    if form.ham.spin_dependent:
        raise RepresentationError("the DFTHC circuit needs the same one-body part for both spins")
    return form.ham, form.error


def checked_shape(shape: Any) -> Shape:
    if np.ndim(shape) != 1 or len(shape) != 3:
        raise ValueError(f"shape must be the three counts (R, B, C), not {shape!r}")
    return Shape(*(whole(f"{name} of the shape", n, 1) for name, n in zip("RBC", shape)))


def checked_reference(result: Any, ham: Hamiltonian) -> Reference:
    if not isinstance(result, Result):
        raise TypeError(f"reference must be a pyscf_sos.Result, not {type(result).__name__}")
    reference, electrons = Reference.of(result), sum(ham.nelec or ())
    norb, count = reference.rdm1s.shape[-1], float(np.einsum("spp->", reference.rdm1s))
    if norb != ham.norb or abs(count - electrons) > 0.01:
        raise ValueError(
            f"the reference has {count:.2f} electrons in {norb} orbitals, and the Hamiltonian "
            f"{electrons} in {ham.norb}"
        )
    return reference


def check_memory(norb: int, shape: Shape | None, pair_matrices: int = _PAIR_MATRICES) -> None:
    numbers = pair_matrices * (norb * (norb + 1) // 2) ** 2
    if shape is not None:
        generators = shape.ranks * shape.copies
        numbers += 3 * generators * (generators + norb * (norb + shape.bases))
        numbers += shape.ranks * shape.bases * (_FACTOR_COPIES * norb + 8 * shape.bases)
    if 8e-6 * numbers > physical_megabytes():
        size = f"{norb} orbitals" + (f" in the shape {shape}" if shape else "")
        raise MemoryLimitError(
            f"a fit of {size} needs about {8e-6 * numbers:.3g} MB, and the machine has "
            f"{physical_megabytes():.0f} MB"
        )
