"""Computes the Hamiltonian of a molecule anew, from plain data that may be a stranger's."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos.certificate import Target
from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.integrals.molecule_ranges import check_molecule
from pyscf_sos.molecules.effort import DEFAULT_WORK, plan_within
from pyscf_sos.molecules.mole import as_mole
from pyscf_sos.molecules.one_electron import (
    core_hamiltonian,
    nuclear_repulsion,
    smallest_x2c_overlap,
)
from pyscf_sos.molecules.symmetry import check_irreps, named_subgroup
from pyscf_sos.molecules.two_electron import Fit, Repulsion, exact_repulsion, fitted_repulsion
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import Limits

#: The error of an overlap of two orbitals, relative to the sizes of their coefficients.
_ROUNDING = 1e-12
#: Nearly dependent functions magnify rounding, with which a file could forge any integrals.
#: This much takes the last digit of an integral to 1e-7.
_MOST_AMPLIFICATION = 5e8


def rebuilt_hamiltonian(
    molecule: Molecule,
    nelec: tuple[int, int] | None,
    target: Target | None,
    *,
    max_work: float | None = None,
    max_memory: float | None = None,
) -> Hamiltonian:
    """The Hamiltonian of ``nelec`` electrons in the molecule's active orbitals.

    Args:
        target: if it names an irrep of a point group, the orbitals must have its ``orbsym``.
        max_work: a limit in steps of about 0.1 µs; by default 3e10.
        max_memory: a limit in MB; by default the machine's memory.

    Raises:
        VerificationError: with the cause ``"unrebuildable"`` if the data do not determine the
            integrals, or ``"orbitals"`` if those are not orthonormal or lack the irreps.
        WorkLimitError, MemoryLimitError: before any integral is computed.
    """
    if molecule.obstacles:
        raise _unrebuildable(f"the Hamiltonian has {', and '.join(molecule.obstacles)}")
    try:
        check_molecule(molecule)
    except ValueError as error:
        raise VerificationError(f"invalid molecule: {error}") from None
    ncore, ncas = molecule.core.shape[1], molecule.active.shape[1]
    if nelec is not None:
        molecule = molecule.for_electrons(sum(electron_pair(nelec, ncas)))
    work = DEFAULT_WORK if max_work is None else max_work
    plan = plan_within(molecule, Limits.chosen(ncas, work, max_memory))
    mol = as_mole(molecule)
    orbitals = _orthonormal_orbitals(molecule, mol.intor_symmetric("int1e_ovlp"))
    if target is not None and named_subgroup(target):
        check_irreps(molecule, mol, orbitals, target)
    one_body = orbitals.T @ _core_hamiltonian(mol, molecule.x2c) @ orbitals
    if molecule.fitting is None:
        repulsion = exact_repulsion(mol, orbitals[:, :ncore], orbitals[:, ncore:], plan.buffer)
    else:
        repulsion = _fitted_repulsion(molecule, mol, orbitals)
    h1 = one_body[ncore:, ncore:] + repulsion.core_field
    ecore = nuclear_repulsion(molecule) + 2 * one_body.diagonal()[:ncore].sum()
    build = Hamiltonian if molecule.fitting is None else Hamiltonian.from_cderi
    ham = build(0.5 * (h1 + h1.T), repulsion.active, ecore + repulsion.core_energy, nelec)
    ham.molecule = molecule
    if target is not None and (subgroup := named_subgroup(target)):
        ham.orbsym, ham._group, ham._point_group = np.array(target.orbsym), subgroup, target.group
    return ham


def _orthonormal_orbitals(molecule: Molecule, overlap: Array) -> Array:
    """The core and active orbitals, with the same core and the same sum of the two spaces."""
    assert molecule.basis is not None
    orbitals = np.hstack([molecule.core, molecule.active])
    weights = np.square(molecule.basis.function_sizes(molecule.cartesian)) @ np.square(orbitals)
    error = orbitals.T @ overlap @ orbitals - np.eye(len(weights))
    if not (np.abs(error) <= _ROUNDING * np.sqrt(np.outer(1 + weights, 1 + weights))).all():
        raise VerificationError(
            f"the orbitals are not orthonormal (error {np.abs(error).max():.1e}) for this geometry "
            "and basis",
            cause="orbitals",
        )
    if (amplification := weights.max() ** 2) > _MOST_AMPLIFICATION:
        raise _unrebuildable(
            f"the basis is so nearly dependent that the orbitals magnify rounding errors "
            f"{amplification:.0e} times"
        )
    # One Newton step squares the error: Löwdin's within a space, and Gram-Schmidt's between them.
    space = np.arange(len(weights)) >= molecule.core.shape[1]
    share = 0.5 * (1 + np.subtract(space, space[:, None], dtype=float))
    return orbitals - orbitals @ (share * error)


def _core_hamiltonian(mol: Any, x2c: bool) -> Array:
    try:
        if x2c and not smallest_x2c_overlap(mol) * _MOST_AMPLIFICATION >= 1:
            raise _unrebuildable("the primitives are too nearly dependent for X2C")
        return core_hamiltonian(mol, x2c)
    except (NotImplementedError, np.linalg.LinAlgError) as error:
        raise _unrebuildable(f"X2C fails in this basis ({error})") from None


def _fitted_repulsion(molecule: Molecule, mol: Any, orbitals: Array) -> Repulsion:
    assert molecule.fitting is not None
    fit = Fit(as_mole(molecule, molecule.fitting))
    factors = fit.factors(mol, orbitals)
    sizes = molecule.fitting.function_sizes(molecule.cartesian)
    if not (len(factors) and fit.amplification(factors, sizes) <= _MOST_AMPLIFICATION):
        raise _unrebuildable("the auxiliary basis is too nearly dependent")
    return fitted_repulsion(factors, molecule.core.shape[1])


def _unrebuildable(reason: str) -> VerificationError:
    return VerificationError(f"the integrals cannot be rebuilt: {reason}", cause="unrebuildable")
