"""Turns a user's CI vector or block2 MPS into the state of a witness."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from pyscf_sos.certificate import Target
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.arrays import number_array
from pyscf_sos.proofs.witness import Determinants, State, Witness
from pyscf_sos.typing import Array
from pyscf_sos.variational import determinants, strings
from pyscf_sos.variational.candidates import fci_state, with_core
from pyscf_sos.variational.dmrg.block2_tensors import exported, is_block2_mps
from pyscf_sos.variational.dmrg.matrix_products import matrix_product
from pyscf_sos.variational.integrals import Electrons
from pyscf_sos.variational.selected_ci import Listed

#: A state with less of its squared norm in the spin and irrep was meant for another.
_LEAST_WEIGHT = 1e-3
#: Orbitals may miss orthonormality, and their irreps, by rounded digits.
_ORBITAL_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class TrialState:
    """A state for ``upper`` that is not in the Hamiltonian's own orbitals.

    Args:
        state: a PySCF CI or selected-CI vector, or a block2 MPS. For ``root=1``, a list of two.
        orbitals: the state's orbitals in its order, as indices of the Hamiltonian's or as
            orthonormal columns over them. The others are empty.
        core: how many of the first ``orbitals`` are filled, and so no part of ``state``.
    """

    state: Any
    orbitals: Any = None
    core: int = 0


def is_state(upper: Any) -> bool:
    if isinstance(upper, list | tuple):
        return bool(upper) and all(map(_is_vector, upper))
    return isinstance(upper, TrialState | Witness) or _is_vector(upper)


def _is_vector(state: Any) -> bool:
    return (isinstance(state, np.ndarray) and state.ndim > 0) or is_block2_mps(state)


def own_state(given: Any, ham: Hamiltonian, sector: str, target: Target) -> State:
    """Any CI vector is projected onto the spin and the irrep."""
    trial = given if isinstance(given, TrialState) else TrialState(given)
    vectors = list(trial.state) if isinstance(trial.state, list | tuple) else [trial.state]
    if not (vectors and all(map(_is_vector, vectors))):
        raise TypeError(f"a {type(trial.state).__name__} is neither a CI vector nor a block2 MPS")
    if len(vectors := vectors[: target.root + 1]) <= target.root:
        raise ValueError("an upper bound for root=1 needs a list of two states")
    orbitals, labels = _orbitals(trial.orbitals, ham.norb, target)
    core = trial.core
    if not (isinstance(core, numbers.Integral) and 0 <= core < len(labels)):
        raise ValueError(f"core must leave some of the {len(labels)} orbitals, and is {core!r}")
    if all(map(is_block2_mps, vectors)):
        state = matrix_product([exported(mps) for mps in vectors], core)
        if state.size != len(labels):
            raise ValueError(f"the MPS has {state.size - core} sites, not {len(labels) - core}")
        return replace(state, orbitals=None if orbitals is None else orbitals[None])
    if ham.spinors and core:
        raise ValueError("a state over spinors takes no core; list its filled spinors too")
    if ham.nelec is None or not core <= min(ham.nelec) <= max(ham.nelec) <= len(labels):
        raise ValueError(f"a CI vector on these orbitals cannot have nelec={ham.nelec}")
    nelec = ham.nelec[0] - core, ham.nelec[1] - core
    active = _ci_state(vectors, labels[core:], nelec, sector == "spin", target)
    return with_core(active, core, orbitals)


def _orbitals(given: Any, norb: int, target: Target) -> tuple[Array | None, Array]:
    """Exactly orthonormal columns that each have one irrep, and those irreps."""
    labels = np.array(target.orbsym or (0,) * norb)
    if given is None:
        return None, labels
    if np.ndim(given) == 1:
        if not set(np.asarray(given).tolist()) <= set(range(norb)):
            raise ValueError(f"the orbitals of the state must be indices from 0 to {norb - 1}")
        given = np.eye(norb)[:, np.asarray(given, dtype=int)]
    columns = number_array(given, "the orbitals of the state")
    if columns.ndim != 2 or len(columns) != norb or not columns.size:
        raise ValueError(
            f"the orbitals of the state have the shape {columns.shape}, not {norb} rows"
        )
    if (
        error := np.abs(columns.conj().T @ columns - np.eye(columns.shape[1])).max()
    ) > _ORBITAL_ERROR:
        raise ValueError(
            f"the orbitals of the state are not orthonormal ones of this active space ({error:.1e})"
        )
    own, cleaned = labels[np.abs(columns).argmax(axis=0)], np.zeros_like(columns)
    for irrep in np.unique(own):
        within = np.ix_(labels == irrep, own == irrep)
        cleaned[within] = linalg.polar(columns[within])[0]
    if np.abs(cleaned - columns).max() > _ORBITAL_ERROR**0.5:
        raise ValueError("the orbitals of the state mix irreps")
    unchanged = cleaned.shape == (norb, norb) and np.allclose(cleaned, np.eye(norb), 0, 1e-10)
    return None if unchanged else cleaned, own


def _ci_state(
    vectors: list[Any], labels: Array, nelec: Electrons, pure: bool, target: Target
) -> Determinants:
    norb = len(labels)
    if hasattr(vectors[0], "_strs"):
        listed = Listed.of(vectors, norb, nelec)
        before = np.linalg.norm(listed.values, axis=1)
        state = (listed.with_lowest_spin(norb, nelec) if pure else listed).state(norb)
    else:
        _check_shapes(vectors, norb, nelec)
        rows = strings.string_count(norb, nelec[0])
        matrices = np.array([number_array(v, "the CI vector").reshape(rows, -1) for v in vectors])
        before = np.linalg.norm(matrices, axis=(1, 2))
        project = determinants.spin_projector(norb, nelec) if pure else np.asarray
        state = fci_state(np.array(list(map(project, matrices))), norb, nelec)
    alpha, beta = (np.bitwise_xor.reduce(s * labels, axis=1) for s in (state.alpha, state.beta))
    pairs = state.pairs
    irreps = (
        np.bitwise_xor.outer(alpha, beta).ravel()
        if pairs is None
        else alpha[pairs[:, 0]] ^ beta[pairs[:, 1]]
    )
    coefficients = state.coefficients * (irreps == (target.irrep or 0))
    after = np.linalg.norm(coefficients, axis=1)
    if not (after**2 > _LEAST_WEIGHT * before**2).all():
        wanted = [f"S = {abs(nelec[0] - nelec[1]) / 2:g}"] * pure
        wanted += [] if target.irrep is None else [target.describe_irrep()]
        lacking = f"has next to no part with {' and '.join(wanted)}" if before.all() else "is zero"
        raise ValueError(f"the CI vector {lacking}")
    return replace(state, coefficients=coefficients / after[:, None])


def _check_shapes(vectors: list[Array], norb: int, nelec: Electrons) -> None:
    shape = tuple(strings.string_count(norb, count) for count in nelec)
    for vector in vectors:
        if vector.shape not in (shape, (shape[0] * shape[1],)):
            raise ValueError(
                f"the CI vector has the shape {vector.shape}, but {nelec} electrons in {norb} "
                f"orbitals need {shape}. TrialState takes one of a smaller active space"
            )
