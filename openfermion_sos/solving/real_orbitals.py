"""The integrals that are priced, and their orbitals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from openfermion_sos.operators.conversion import to_hamiltonian
from openfermion_sos.operators.index_order import check_tensor_order
from openfermion_sos.operators.reading import unwrapped
from openfermion_sos.operators.real_form import RealForm, real_form
from openfermion_sos.operators.spin import spin_free_form
from openfermion_sos.solving.named_algebras import spatial_integrals
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Array, electron_pair


def to_real_orbitals(
    hamiltonian: Any, n_electrons: Any = None, *, n_modes: int | None = None
) -> tuple[Hamiltonian, Array]:
    """The integrals in the real orbitals in which ``spin-free`` is priced, and those orbitals.

    Column ``j`` of the unitary matrix gives ``b†_j = Σ_p orbitals[p, j] a†_p`` for either spin. It
    is the unit matrix if the given orbitals are real.

    Args:
        hamiltonian: of any type that ``decompose`` takes, with a spin-free interaction.
        n_electrons: a total or ``(nα, nβ)``; by default the count of a ``Hamiltonian``.
        n_modes: the number of modes, if the operator leaves the last ones untouched.

    Raises:
        RepresentationError: if no pairing of the orbitals makes them real.
    """
    form = priced_form(hamiltonian, n_electrons, n_modes)
    return form.ham, np.eye(form.ham.norb) if form.orbitals is None else form.orbitals


def priced_form(operator: Any, n_electrons: Any, n_modes: int | None) -> RealForm:
    """Eight-fold integrals of the caller's own. The error includes the noise left out of them."""
    if n_electrons is None and isinstance(operator, Hamiltonian):
        n_electrons = operator.nelec
    check_tensor_order(operator)
    given, left_out = spatial_integrals(operator, n_modes)
    if given is None:
        given = to_hamiltonian(operator, n_electrons, n_modes=n_modes)  # names the term at fault
    ham, averaged = spin_free_form(given, for_algebra=True)
    ham.nelec = None if n_electrons is None else electron_pair(unwrapped(n_electrons), ham.norb)
    form = real_form(ham)
    return replace(form, error=form.error + left_out + averaged)
