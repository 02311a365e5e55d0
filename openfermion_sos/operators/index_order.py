"""Warns of Coulomb integrals that were put into an operator in another order of the indices."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from openfermion import InteractionOperator, MolecularData

from pyscf_sos import Hamiltonian
from pyscf_sos.backend import (
    Array,
    IndexOrderWarning,
    SparseTensor,
    from_sparse,
    is_sparse,
    order_report,
)


def converted_hamiltonian(h1: Any, eri: Any, ecore: Any) -> Hamiltonian:
    """A ``Hamiltonian``, without its own warning: the user has never seen these arrays."""
    blocks = eri if isinstance(eri, tuple) else (eri,)
    if isinstance(blocks[0], SparseTensor):
        return from_sparse(h1, blocks, ecore, None)
    with warnings.catch_warnings(action="ignore", category=IndexOrderWarning):
        return Hamiltonian(h1, eri, ecore)


def check_tensor_order(operator: Any) -> None:
    """The order may be wrong for the spin orbitals, or have been so before spin was added."""
    if isinstance(operator, MolecularData):
        tensors = [operator.get_integrals()[1]]
    elif isinstance(operator, InteractionOperator):
        whole, half = operator.two_body_tensor, operator.n_qubits // 2
        halves = [(slice(0, None, 2), slice(1, None, 2)), (slice(half), slice(half, None))]
        tensors = [whole, *(whole[a, b, b, a] for a, b in halves if operator.n_qubits == 2 * half)]
    else:
        return
    numeric = (np.real(t) for t in tensors if t.size and t.dtype.kind in "fc")
    _warn_if_misordered([tensor.transpose(0, 3, 1, 2) for tensor in numeric])


def check_converted_order(operator: Any, ham: Hamiltonian) -> None:
    """For the types that have no tensors, look at the integrals that their terms gave."""
    has_own_check = isinstance(operator, (InteractionOperator, MolecularData, Hamiltonian))
    # Coulomb integrals are dense in any order.
    if not (has_own_check or is_sparse(ham)) and ham.pair_matrix is None:
        _warn_if_misordered([ham.eris[1]])


def _warn_if_misordered(candidates: list[Array]) -> None:
    if any(order_report(eri, "eri") for eri in candidates):
        warnings.warn(
            "the two-body integrals seem to be in the wrong index order: another order would make "
            "them Coulomb integrals with eight-fold symmetry. The operator is taken as it stands. "
            "OpenFermion's order is eri.transpose(0, 2, 3, 1), from the chemists' eri = (pq|rs)",
            IndexOrderWarning,
            stacklevel=4,
        )
