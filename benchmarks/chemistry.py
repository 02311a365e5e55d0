"""v2RDM-CASSCF beside PySCF's CASSCF and beyond its reach, and the three-index conditions."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from common import NITROGEN, chain, header, row, timed
from pyscf import gto, mcscf

from pyscf_sos import Hamiltonian, SOSSolver, solve

#: VSDP's rigorous bounds for the programs of Zhao et al. and Nakata et al., and FCI.
THREE_INDEX = {
    "ESC_BH": ("dqg+t1+t2", -25.0594000, -25.0593941),
    "ESC_CH": ("dqg+t1+t2", -38.1870865, -38.1870536),
    "ESC_CH2_3B1": ("dqg+t1+t2", -38.8533457, -38.8533109),
    "ESC_H2O": ("dqg+t1+t2", -75.7287250, -75.7286927),
    "RDM_C": ("dqg+t1+t2'", -37.7365930, -37.7365250),
}


def casscf(mf: Any, size: int, conv_tol: float | None) -> Any:
    mc = mcscf.CASSCF(mf, size, size)
    if conv_tol is not None:
        mc.fcisolver, mc.conv_tol = SOSSolver(mf.mol, conv_tol=conv_tol), conv_tol
    return mc.run()


def nitrogen() -> None:
    header("N2 CASSCF(6,6)/cc-pVDZ", "PySCF, s", "SOSSolver, s", "ratio", "energy")
    for symmetry in ("D2h", False):
        mf = gto.M(atom=NITROGEN, basis="cc-pvdz", symmetry=symmetry, verbose=0).RHF().run()
        (_, theirs), (mc, ours) = (timed(partial(casscf, mf, 6, tol), 3) for tol in (None, 1e-7))
        assert mc.converged and mc.fcisolver.converged
        cells = (f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.1f}", f"{mc.e_tot:.6f}")
        row(f"symmetry={symmetry}", *cells)


def large_active_space() -> None:
    """Two parallel H10 chains, 2.5 Å apart."""
    header("case", "energy", "bound in these orbitals", "converged", "s")
    atoms = [("H", (x, 0, z)) for x in (0, 2.5) for _, (_, _, z) in chain(10)]
    mf = gto.M(atom=atoms, basis="6-31g", symmetry="D2h", verbose=0).RHF().run()
    mc, seconds = timed(partial(casscf, mf, 20, 1e-5))
    energies = (f"{mc.e_tot:.6f}", f"{mc.fcisolver.e_sos:.6f}")
    row(
        "H20 CASSCF(20,20)/6-31G",
        *energies,
        mc.converged and mc.fcisolver.converged,
        f"{seconds:.0f}",
    )


def three_index(directory: Path) -> None:
    header("file", "algebra", "published", "ours", "FCI", "status", "s")
    for name, (algebra, published, exact) in THREE_INDEX.items():
        ham = Hamiltonian.from_fcidump(directory / f"{name}.fcidump")
        result, seconds = timed(partial(solve, ham, algebra, conv_tol=1e-6))
        energies = (f"{energy:.7f}" for energy in (published, result.e_sos, exact))
        row(name, algebra, *energies, result.status, f"{seconds:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--t1t2", type=Path, help="the directory of the ESC and RDM FCIDUMP files")
    directory = parser.parse_args().t1t2
    nitrogen()
    large_active_space()
    if directory:
        three_index(directory)
