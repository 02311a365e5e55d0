"""Bounds for complex Hamiltonians beside independent references, each in a fresh process."""

from __future__ import annotations

import argparse
import warnings
from itertools import combinations
from typing import Any

import numpy as np
import openfermion
from common import NITROGEN, WATER, header, isolated, megabytes, molecule, reset_peak, row, timed
from pyscf import gto
from pyscf.fci import fci_dhf_slow
from pyscf.pbc import cc, scf
from pyscf.pbc import gto as periodic_gto
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.stats import unitary_group

import openfermion_sos
import pyscf_sos
from pyscf_sos import Hamiltonian

THREE_INDEX = "dqg+t1+t2'"
COLUMNS = ("algebra", "bound", "reference", "below it", "v2RDM less bound", "steps", "s", "peak MB")
#: DMRG's energy an atom of the infinite chain in STO-6G, by the spacing in Bohr (Motta et al.,
#: Phys. Rev. X 7, 031059).
CHAIN_DMRG = {1.4: -0.509960, 1.8: -0.540493, 2.4: -0.523368, 3.6: -0.482111}

Case = tuple[Any, float]


def rotated(atom: str, basis: str) -> Case:
    ham = molecule(atom, basis, symmetry=False)
    orbitals = unitary_group.rvs(ham.norb, random_state=0)
    factors = (orbitals.conj(), orbitals) * 2
    eri = np.einsum("pqrs,pi,qj,rk,sl->ijkl", ham.eri, *factors, optimize=True)
    real, seconds = timed(lambda: pyscf_sos.solve(ham))
    print(f"in real orbitals: {seconds:.1f} s")
    h1 = orbitals.conj().T @ ham.h1 @ orbitals
    return Hamiltonian(h1, eri, ham.ecore, ham.nelec), real.e_sos


def diamond() -> Case:
    side = 3.567
    cell = periodic_gto.M(
        atom=[("C", (0, 0, 0)), ("C", (side / 4,) * 3)],
        a=side / 2 * (1 - np.eye(3)),
        basis="gth-szv",
        pseudo="gth-pade",
        verbose=0,
    )
    mf = scf.KRHF(cell, cell.make_kpts([2, 2, 2])).density_fit().run()
    coupled = cc.KRCCSD(mf).run()
    return mf, coupled.e_tot + coupled.ccsd_t()


def chain(spacing: float) -> Case:
    """Two atoms a cell, in an array of chains 20 Bohr apart."""
    cell = periodic_gto.M(
        atom=[("H", (0, 0, 0)), ("H", (0, 0, spacing))],
        a=np.diag([20, 20, 2 * spacing]),
        basis="sto-6g",
        unit="Bohr",
        verbose=0,
    )
    mf = scf.KRHF(cell, cell.make_kpts([1, 1, 32])).density_fit("cc-pvdz-jkfit").run()
    print(f"Hartree-Fock: {mf.e_tot:.5f}", flush=True)
    return mf, 2 * CHAIN_DMRG[spacing]


def hofstadter(u: float, each: int) -> Case:
    """4×4 sites with a quarter of a flux quantum a square, and ``each`` electrons of a spin."""
    hopping, sites = np.zeros((16, 16), complex), np.arange(16).reshape(4, 4)
    hopping[np.roll(sites, -1, axis=1), sites] = -1
    hopping[np.roll(sites, -1, axis=0), sites] = -np.exp(0.5j * np.pi * np.arange(4))
    hopping += hopping.conj().T
    eri = np.zeros((16,) * 4)
    np.fill_diagonal(eri, u)
    strings = {own: k for k, own in enumerate(combinations(range(16), each))}
    filled = np.array([[site in own for site in range(16)] for own in strings], float)
    kinetic = sparse.dok_array((len(strings),) * 2, dtype=complex)
    for own, column in strings.items():
        for place, q in enumerate(own):
            for p in set(np.flatnonzero(hopping[:, q])) - set(own):
                new = tuple(sorted({*own, p} - {q}))
                kinetic[strings[new], column] = (-1) ** (place + new.index(p)) * hopping[p, q]
    matrix = sparse.kronsum(kinetic, kinetic) + sparse.diags_array(u * (filled @ filled.T).ravel())
    exact = eigsh(matrix.tocsr(), 1, which="SA", tol=1e-9)[0][0]
    return Hamiltonian(hopping, eri, nelec=(each, each)), exact


def plane_waves() -> Case:
    """H2 off the centre of a cube of 5 Bohr, in 27 waves."""
    geometry = [("H", (0.3, 0.1, -0.2)), ("H", (0.9, 1.0, 0.69))]
    operator = openfermion.plane_wave_hamiltonian(openfermion.Grid(3, 3, 5.0), geometry)
    tensors = openfermion.get_interaction_operator(operator)
    h1, two_body = tensors.one_body_tensor[::2, ::2], tensors.two_body_tensor
    pairs = two_body - two_body.transpose(1, 0, 2, 3)
    pairs = (pairs.transpose(0, 1, 3, 2) - pairs)[::2, 1::2, ::2, 1::2].reshape(27**2, -1)
    matrix = np.kron(h1, np.eye(27)) + np.kron(np.eye(27), h1) + pairs
    return operator, tensors.constant.real + np.linalg.eigvalsh(matrix)[0]


def spin_orbit(atom: str, spin: int, spinors: int, electrons: int) -> Case:
    mf = gto.M(atom=atom, basis="3-21g", spin=spin, verbose=0).GHF().x2c1e()
    mf.kernel(mf.get_init_guess() + 0j)
    ham = mf.SOS(spinors, electrons).get_hamiltonian()
    return ham, fci_dhf_slow.kernel(ham.h1, ham.eri, spinors, electrons, ecore=ham.ecore)[0]


#: The name, what builds it, and for each run the algebra, ``conv_tol`` and ``max_time``.
GROUPS: dict[str, list[tuple[str, tuple[Any, ...], list[tuple[str, float, float | None]]]]] = {
    "rotated": [
        ("H2O, cc-pVDZ", (rotated, WATER, "cc-pvdz"), [("dqg", 1e-5, None)]),
        ("N2, 6-31G", (rotated, NITROGEN, "6-31g"), [("dqg", 1e-5, None)]),
    ],
    "diamond": [("diamond, 2×2×2", (diamond,), [("dqg", 1e-4, 160), (THREE_INDEX, 1e-4, 840)])],
    "chain": [
        (f"H chain, {spacing} Bohr", (chain, spacing), [(THREE_INDEX, 1e-4, 105)])
        for spacing in CHAIN_DMRG
    ],
    "models": [
        ("4×4, U = 4, 8e", (hofstadter, 4, 4), [("dqg", 1e-4, None), (THREE_INDEX, 1e-3, 60)]),
        ("H2 in plane waves", (plane_waves,), [("dqg", 1e-4, None)]),
    ],
    "spinors": [
        ("Br, 7e in 12", (spin_orbit, "Br 0 0 0", 1, 12, 7), [("dqg+t2", 1e-4, None)]),
        ("I2, 14e in 16", (spin_orbit, "I 0 0 0; I 0 0 2.67", 0, 16, 14), [("dqg+t2", 1e-4, None)]),
        ("I2, 10e in 16", (spin_orbit, "I 0 0 0; I 0 0 2.67", 0, 16, 10), [("dqg+t2", 1e-4, None)]),
    ],
}


def bound(system: Any, algebra: str, **options: Any) -> pyscf_sos.Result:
    if isinstance(system, Hamiltonian):
        return pyscf_sos.solve(system, algebra, "n" if system.spinors else "spin", **options)
    if isinstance(system, openfermion.FermionOperator):
        return openfermion_sos.decompose(system, algebra, (1, 1), **options).result
    return system.SOS(algebra=algebra, max_memory=12000, **options).run().ci


def measure(name: str, recipe: tuple[Any, ...], runs: list[tuple[str, float, Any]]) -> None:
    warnings.filterwarnings("ignore", "not converged")
    system, reference = recipe[0](*recipe[1:])
    for algebra, conv_tol, max_time in runs:
        reset_peak()
        options = {"conv_tol": conv_tol, "max_time": max_time}
        found, seconds = timed(lambda: bound(system, algebra, **options))  # noqa: B023
        row(
            *(name, algebra, f"{found.e_sos:.5f}", f"{reference:.5f}"),
            *(f"{reference - found.e_sos:.1e}", f"{found.e_v2rdm - found.e_sos:.0e}"),
            *(found.iterations, f"{seconds:.1f}", f"{megabytes():.0f}"),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+", choices=GROUPS)
    groups = parser.parse_args().groups
    header("case", *COLUMNS)
    for case in (case for group in groups for case in GROUPS[group]):
        isolated(measure, *case)
