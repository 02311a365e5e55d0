"""The spin-free bound for hydrogen rings, and for 300 density-fitted orbitals."""

from __future__ import annotations

import argparse
from typing import Any

from common import header, isolated, megabytes, ring, row, timed
from pyscf import ao2mo, gto

from pyscf_sos import Hamiltonian, solve


def ring_row(atoms: int) -> list[Any]:
    mol = gto.M(atom=ring(atoms), basis="sto-3g", verbose=0)

    def integrals() -> tuple[Any, Any]:
        mf = mol.RHF().run()
        return mf.mo_coeff.T @ mf.get_hcore() @ mf.mo_coeff, ao2mo.full(mf._eri, mf.mo_coeff)

    (h1, eri), before = timed(integrals)
    result, ours = timed(lambda: solve(Hamiltonian(h1, eri, mol.energy_nuc()), "spin-free", "fock"))
    times = [f"{before:.2f}", f"{ours:.2f}", f"{ours / before:.2f}"]
    return [atoms, f"{result.e_sos:.5f}", result.status, result.iterations, *times]


def fitted_row() -> list[Any]:
    mol = gto.M(atom=ring(60), basis="cc-pvdz", verbose=0)
    mf, before = timed(lambda: mol.RHF().density_fit().run())
    sos, ours = timed(lambda: mf.SOS(algebra="spin-free").run())
    times = [f"{before:.0f}", f"{ours:.0f}", f"{megabytes():.0f}"]
    return [sos.ncas, mf.with_df.get_naoaux(), f"{sos.e_sos:.5f}", sos.ci.status, *times]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("atoms", type=int, nargs="*", default=[10, 30, 50, 70, 100])
    header("atoms", "bound", "status", "steps", "SCF and transformation, s", "ours, s", "ratio")
    for atoms in parser.parse_args().atoms:
        row(*ring_row(atoms))
    header("orbitals", "auxiliary functions", "bound", "status", "SCF, s", "ours, s", "peak MB")
    row(*isolated(fitted_row))
