"""Bounds on the lowest singlets of other irreps, and on second states, beside FCI or EOM-CCSD."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from common import chain, header, row, timed
from pyscf import fci, gto, symm
from pyscf.cc import eom_rccsd
from pyscf.data.nist import HARTREE2EV

from pyscf_sos import Hamiltonian, bound_gap, solve
from pyscf_sos.proofs.wording import outwards

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
FORMALDEHYDE = "C 0 0 0; O 0 0 1.21; H 0 .94 -.58; H 0 -.94 -.58"
ETHENE = (
    "C 0 0 .667; C 0 0 -.667; H 0 .923 1.238; H 0 -.923 1.238; H 0 .923 -1.238; H 0 -.923 -1.238"
)
#: Atoms, basis, active orbitals and active electrons.
SMALL = {
    "CH2": ("C 0 0 0; H 0 0.86 0.69; H 0 -0.86 0.69", "6-31g", 8, 6),
    "H2O": (WATER, "6-31g", 8, 8),
    "H2O, 12 orbitals": (WATER, "6-31g", 12, 8),
    "ethene": (ETHENE, "sto-3g", 8, 8),
    "formaldehyde": (FORMALDEHYDE, "sto-3g", 9, 10),
    "ozone": ("O 0 0 0; O 0 1.09 0.67; O 0 -1.09 0.67", "sto-3g", 9, 12),
    "N2 at 1.7 Å": ("N 0 0 0; N 0 0 1.7", "6-31g", 8, 10),
    "H8 chain": (chain(8, 1.25), "sto-3g", 8, 8),
}
#: The same with frozen cores in cc-pVDZ, the state, and the seconds for the whole proof.
LARGE = {
    "H2O": ((WATER, "cc-pvdz", 23, 8), "B1", 180),
    "formaldehyde": ((FORMALDEHYDE, "cc-pvdz", 28, 12), "A2", 360),
}


def active_space(atom: Any, basis: str, ncas: int, nelecas: int) -> Any:
    return gto.M(atom=atom, basis=basis, symmetry=True, verbose=0).RHF().run().SOS(ncas, nelecas)


def singlets(ham: Hamiltonian) -> list[tuple[float, int, int]]:
    """The two lowest of each irrep: their energies, irreps and roots."""
    solver = fci.addons.fix_spin(fci.direct_spin0_symm.FCI(), ss=0)
    about = ham.h1, ham.eri, ham.norb, ham.nelec
    return sorted(
        (energy + ham.ecore, int(irrep), root)
        for irrep in set((ham.orbsym[:, None] ^ ham.orbsym).ravel())
        for root, energy in enumerate(
            solver.kernel(*about, orbsym=ham.orbsym, wfnsym=int(irrep), nroots=2)[0]
        )
    )


def small(names: list[str], algebra: str, conv_tol: float) -> None:
    header("molecule", "state", "excitation, mHa", "bound below it", "mixture", "s", "ratio")
    for name in names:
        ham = active_space(*SMALL[name]).get_hamiltonian()
        (lowest, _, _), *levels = singlets(ham)
        run = partial(solve, ham, algebra, conv_tol=conv_tol)
        usual, group = timed(run)[1], "D2h" if ham.orbsym.max() > 3 else "C2v"
        states = [(e, {"wfnsym": irrep}) for e, irrep, root in levels if irrep and not root]
        for level, state in [*states[: 3 * (name != "H8 chain")], (levels[0][0], {"root": 1})]:
            result, seconds = timed(partial(run, **state))
            label = symm.irrep_id2name(group, state["wfnsym"]) if "wfnsym" in state else "root 1"
            row(
                *(name, label, f"{1e3 * (level - lowest):.0f}"),
                *(f"{1e3 * (level - result.e_sos):.1f}", f"{result.mixture:.2f}"),
                *(f"{seconds:.1f}", f"{seconds / usual:.1f}"),
            )


def large(names: list[str], algebra: str) -> None:
    header("state", "proven, eV", "width", "EOM-CCSD", "s")
    for name in names:
        space, irrep, limit = LARGE[name]
        ham = (sos := active_space(*space)).get_hamiltonian()
        options = {"algebra": algebra, "wfnsym": ("A1", irrep), "max_time": limit}
        gap, seconds = timed(partial(bound_gap, ham, ham, "dmrg", **options))
        frozen = [*range(sos.ncore), *range(sos.ncore + sos.ncas, sos.mol.nao)]
        coupled = eom_rccsd.EOMEESinglet(sos._scf.CCSD(frozen=frozen).run()).kernel(nroots=2)[0]
        ends = "{} to {}".format(*outwards(gap.lower, gap.upper, "eV"))
        energies = (f"{HARTREE2EV * energy:.2f}" for energy in (gap.width, min(coupled)))
        row(f"{name} {irrep}", ends, *energies, f"{seconds:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", nargs="*", choices=SMALL, default=list(SMALL))
    parser.add_argument("--large", nargs="*", choices=LARGE, default=[])
    parser.add_argument("--algebra", default="dqg+t2")
    parser.add_argument("--conv-tol", type=float, default=1e-4)
    args = parser.parse_args()
    if args.small:
        small(args.small, args.algebra, args.conv_tol)
    if args.large:
        large(args.large, args.algebra)
