"""v2RDM-CASSCF of an acene's π system, in cc-pVDZ with density fitting."""

from __future__ import annotations

import argparse
from typing import Any

from common import header, megabytes, row, timed
from pyscf import gto, mcscf
from pyscf.mcscf import avas

from pyscf_sos import SOSSolver

CARBON_BOND, HYDROGEN_BOND = 1.40, 1.09


def acene(rings: int) -> list[Any]:
    """Regular hexagons in the xy plane, in Å."""
    half_width, atoms = CARBON_BOND * 3**0.5 / 2, []
    for k in range(-rings, rings + 1):
        apex = (k + rings) % 2 == 1
        x, y = k * half_width, CARBON_BOND * (1.0 if apex else 0.5)
        atoms.append(("C", x, y))
        if apex:
            atoms.append(("H", x, y + HYDROGEN_BOND))
        elif abs(k) == rings:
            atoms.append(("H", x + k / rings * HYDROGEN_BOND * 3**0.5 / 2, y + HYDROGEN_BOND / 2))
    return [(element, (x, side * y, 0.0)) for element, x, y in atoms for side in (1, -1)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rings", type=int, nargs="?", default=5)
    parser.add_argument("--verbose", type=int, default=0, help="PySCF's level")
    args = parser.parse_args()
    mol = gto.M(
        atom=acene(args.rings),
        basis="cc-pvdz",
        symmetry="D2h",
        max_memory=12_000,
        verbose=args.verbose,
    )
    mf, scf_seconds = timed(mol.RHF().density_fit().run)
    norb, nelec, orbitals = avas.avas(mf, ["C 2pz"])
    mc = mcscf.CASSCF(mf, norb, nelec)
    mc.fcisolver, mc.conv_tol = SOSSolver(mol, conv_tol=1e-5), 1e-5
    seconds = timed(lambda: mc.kernel(orbitals))[1]
    header(
        *("active space", "basis functions", "energy", "bound in these orbitals", "converged"),
        *("SCF, s", "CASSCF, s", "peak MB"),
    )
    row(
        *(f"({nelec}e, {norb}o)", mol.nao, f"{mc.e_tot:.6f}", f"{mc.fcisolver.e_sos:.6f}"),
        *(mc.converged and mc.fcisolver.converged, f"{scf_seconds:.0f}", f"{seconds:.0f}"),
        f"{megabytes():.0f}",
    )
