"""Three-index bounds for whole basis sets, beside CCSD(T)."""

from __future__ import annotations

import argparse
from typing import Any

from common import NITROGEN, header, isolated, measured_solve, row
from pyscf import cc, gto
from three_index import ALGEBRA, OLSEN_WATER

#: The atoms, the basis, the frozen orbitals and the seconds.
CASES = {
    "N2, cc-pVDZ": (NITROGEN, "cc-pvdz", 0, 60),
    "H2O, cc-pVTZ, frozen core": (OLSEN_WATER, "cc-pvtz", 1, 900),
}


def measure(name: str, seconds: float | None) -> dict[str, Any]:
    atom, basis, frozen, limit = CASES[name]
    mf = gto.M(atom=atom, basis=basis, symmetry=True, verbose=0).RHF().run(conv_tol=1e-11)
    coupled = cc.CCSD(mf, frozen=frozen).run(conv_tol=1e-9)
    norb, electrons = mf.mol.nao - frozen, mf.mol.nelectron - 2 * frozen
    ham = mf.SOS(norb, electrons, algebra="spin-free").get_hamiltonian()
    figures = measured_solve(ham, ALGEBRA, max_time=seconds or limit, max_memory=12000)
    return {**figures, "norb": norb, "reference": coupled.e_tot + coupled.ccsd_t()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seconds", type=float, help="in place of each case's own limit")
    args = parser.parse_args()
    header(
        "case",
        "orbitals",
        "bound",
        "CCSD(T)",
        "below it, mHa",
        "violation",
        "steps",
        "s",
        "peak MB",
    )
    for name in args.cases:
        run = isolated(measure, name, args.seconds)
        row(
            *(name, run["norb"], f"{run['e_sos']:.5f}", f"{run['reference']:.5f}"),
            *(f"{1e3 * (run['reference'] - run['e_sos']):.1f}", f"{run['violation']:.0e}"),
            *(run["iterations"], f"{run['seconds']:.0f}", f"{run['peak']:.0f}"),
        )
