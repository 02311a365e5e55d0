"""The estimates from relaxed RDMs, and the warning about those RDMs, beside FCI's."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from common import chain, header, ring, row, timed
from pyscf import fci, gto, mcscf
from pyscf.data.nist import HARTREE2EV

from pyscf_sos import SOSSolver, bound_gap
from pyscf_sos.estimates.entropy import orbital_entropies
from pyscf_sos.estimates.koopmans import ionizations
from pyscf_sos.estimates.representability import three_index_violation

KCAL_PER_HARTREE = 627.5095
WATER = "O 0 0 0; H 0 .757 .587; H 0 -.757 .587"
BENZYNE = (
    "C 0 0 1.35; C 0 0 -1.35; C 0 1.21 .71; C 0 -1.21 .71; C 0 1.21 -.71; C 0 -1.21 -.71;"
    "H 0 2.16 1.23; H 0 -2.16 1.23; H 0 2.16 -1.23; H 0 -2.16 -1.23"
)
BENZENE = ring(6, 1.39), ring(6, 2.48)
#: Core and active orbitals by irrep: the π system, and for p-benzyne the two radical orbitals.
BENZYNE_SPACE = (
    {"Ag": 5, "B1u": 4, "B2u": 4, "B3g": 3},
    {"Ag": 1, "B1u": 1, "B3u": 2, "B2g": 2, "B1g": 1, "Au": 1},
)
BENZENE_SPACE = ({"Ag": 6, "B3u": 5, "B2u": 4, "B1g": 3}, {"B1u": 2, "B2g": 2, "B3g": 1, "Au": 1})


@dataclass(frozen=True)
class Case:
    """An active space, in the orbitals of PySCF's own CASSCF if ``optimised``."""

    atom: Any
    ncas: int
    nelecas: tuple[int, int]
    basis: str = "6-31g"
    charge: int = 0
    irreps: Any = None
    optimised: bool = True

    def casscf(self) -> Any:
        spin = self.nelecas[0] - self.nelecas[1]
        about = {"atom": self.atom, "basis": self.basis, "charge": self.charge, "spin": spin}
        mol = gto.M(**about, symmetry=True, verbose=0)
        if subgroup := {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}.get(mol.groupname):
            mol.build(symmetry_subgroup=subgroup)
        if self.irreps:
            mol.build(symmetry="D2h")
        mc = mcscf.CASSCF(mol.RHF().run(), self.ncas, self.nelecas)
        if self.irreps:
            mc.mo_coeff = mc.sort_mo_by_irrep(self.irreps[1], self.irreps[0])
        return mc

    def solved(self, algebra: str) -> Any:
        mc = self.casscf()
        if self.optimised:
            mc.fix_spin_(ss=mc.mol.spin * (mc.mol.spin + 2) / 4).run(conv_tol=1e-6)
        return mc._scf.SOS(self.ncas, self.nelecas, algebra=algebra).prepare(mc.mo_coeff)


CASES = {
    "LiH": Case("Li 0 0 0; H 0 0 1.6", 11, (2, 2), optimised=False),
    "LiH, cc-pVDZ": Case("Li 0 0 0; H 0 0 1.6", 19, (2, 2), "cc-pvdz", optimised=False),
    "Be, cc-pVDZ": Case("Be 0 0 0", 14, (2, 2), "cc-pvdz", optimised=False),
    "BH, cc-pVDZ": Case("B 0 0 0; H 0 0 1.23", 18, (2, 2), "cc-pvdz", optimised=False),
    "H4 chain, cc-pVDZ": Case(chain(4, 1.0), 20, (2, 2), "cc-pvdz", optimised=False),
    "HF": Case("F 0 0 0; H 0 0 .92", 10, (4, 4), optimised=False),
    "H2O": Case(WATER, 6, (4, 4)),
    "H2O, 12 orbitals": Case(WATER, 12, (4, 4), optimised=False),
    "formaldehyde": Case("C 0 0 0; O 0 0 1.21; H 0 .94 -.58; H 0 -.94 -.58", 8, (5, 5)),
    "CO": Case("C 0 0 0; O 0 0 1.13", 8, (5, 5)),
    "N2": Case("N 0 0 0; N 0 0 1.1", 6, (3, 3)),
    "benzene": Case(
        [("C", place) for _, place in BENZENE[0]] + BENZENE[1], 6, (3, 3), irreps=BENZENE_SPACE
    ),
    "OH": Case("O 0 0 0; H 0 0 .97", 10, (4, 3), optimised=False),
    "CH2 triplet": Case("C 0 0 0; H 0 .99 .42; H 0 -.99 .42", 6, (4, 2)),
    "O2 triplet": Case("O 0 0 0; O 0 0 1.21", 6, (5, 3)),
    "CN": Case("C 0 0 0; N 0 0 1.17", 8, (5, 4)),
    "ozone": Case("O 0 0 0; O 0 1.09 .67; O 0 -1.09 .67", 9, (6, 6), "sto-3g", optimised=False),
    "C2": Case("C 0 0 0; C 0 0 1.24", 8, (4, 4)),
    "N2 at 1.6 Å": Case("N 0 0 0; N 0 0 1.6", 6, (3, 3)),
    "N2 at 1.6 Å, 10 orbitals": Case("N 0 0 0; N 0 0 1.6", 10, (5, 5), optimised=False),
    "N2 at 2.2 Å": Case("N 0 0 0; N 0 0 2.2", 6, (3, 3)),
    "H2O at 1.9 Å": Case("O 0 0 0; H 0 1.5 1.17; H 0 -1.5 1.17", 6, (4, 4)),
    "H8 chain at 1 Å": Case(chain(8, 1.0), 8, (4, 4), "sto-3g", optimised=False),
    "H8 chain at 1.8 Å": Case(chain(8, 1.8), 8, (4, 4), "sto-3g", optimised=False),
    "NO+ at 4 Å": Case("N 0 0 0; O 0 0 4", 6, (3, 3), charge=1),
    "CN− at 4 Å": Case("C 0 0 0; N 0 0 4", 6, (3, 3), charge=-1),
    "p-benzyne singlet": Case(BENZYNE, 8, (4, 4), irreps=BENZYNE_SPACE),
    "p-benzyne triplet": Case(BENZYNE, 8, (5, 3), irreps=BENZYNE_SPACE),
}


def exact(sos: Any) -> tuple[float, Any, Any]:
    """FCI's energy, and its RDMs by spin."""
    ham, spin = sos.get_hamiltonian(), sos.mol.spin
    solver = fci.addons.fix_spin(fci.direct_spin1.FCI(), ss=spin * (spin + 2) / 4)
    solver.set(max_cycle=500, max_space=30, conv_tol=1e-12)
    energy, vector = solver.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, ecore=ham.ecore)
    return energy, *solver.make_rdm12s(vector, ham.norb, ham.nelec)


def charges(sos: Any, dm1s: Any) -> Any:
    core, active, _ = np.hsplit(sos.mo_coeff, [sos.ncore, sos.ncore + sos.ncas])
    density = 2 * core @ core.T + active @ sum(dm1s) @ active.T
    return sos.mol.RHF().mulliken_pop(dm=density, verbose=0)[1]


def spectra(sos: Any, rdms: Any, rdm_error: float) -> list[tuple[Any, Any]]:
    """The ionisation energies in eV and their strengths, for each spin."""
    found = (ionizations(*pair, rdm_error) for pair in sos._koopmans_matrices(*rdms).values())
    return [(HARTREE2EV * energies, strengths) for energies, strengths in found]


def ionization_errors(ours: Any, theirs: Any) -> tuple[float, float]:
    """That of the first energy, and the largest for a main line, whose strength exceeds 0.75."""
    first, exact_first = (min(energies[0] for energies, _ in side) for side in (ours, theirs))
    return first - exact_first, max(
        abs(found - line).min()
        for (found, _), (energies, strengths) in zip(ours, theirs)
        for line in energies[strengths > 0.75]
    )


def panel(names: list[str], algebra: str) -> None:
    errors = "energy, mHa", "charge", "entropy", "first ionisation, eV", "main lines, eV"
    header("case", "CAS", "violation", *errors, "the same uncut", "solve, s", "violation, s")
    for name in names:
        sos = CASES[name].solved(algebra).run()
        energy, *theirs = exact(sos)
        ours = sos.ci.make_rdm12s()
        violation, seconds = timed(partial(three_index_violation, *ours))
        entropies = [orbital_entropies(d1, d2[1], np.eye(sos.ncas)) for d1, d2 in (ours, theirs)]
        (first, main), (_, uncut) = (
            ionization_errors(spectra(sos, ours, rdm_error), spectra(sos, theirs, 0.0))
            for rdm_error in (max(violation, sos.ci.violation), 0.0)
        )
        row(
            *(name, f"{sum(sos.nelecas)}e, {sos.ncas}o", f"{violation:.3f}"),
            f"{1e3 * (energy - sos.e_v2rdm):.1f}",
            f"{abs(charges(sos, ours[0]) - charges(sos, theirs[0])).max():.3f}",
            f"{abs(entropies[0] - entropies[1]).max():.3f}",
            *(f"{abs(error):.2f}" for error in (first, main, uncut)),
            *(f"{sos.ci.seconds:.1f}", f"{seconds:.2f}"),
        )


def casscf_pair(case: Case) -> tuple[Any, Any]:
    """PySCF's own CASSCF and, from its orbitals, that with ``dqg``, both in natural orbitals."""
    theirs = case.casscf().run(natorb=True, conv_tol=1e-8)
    ours = mcscf.CASSCF(theirs._scf, case.ncas, case.nelecas)
    ours.fcisolver = SOSSolver(ours.mol)
    return theirs, ours.run(theirs.mo_coeff, natorb=True)


def benzyne_gap() -> None:
    header("method", "triplet − singlet, kcal/mol", "proven", "violations")
    pairs = [casscf_pair(CASES[f"p-benzyne {name}"]) for name in ("singlet", "triplet")]
    theirs, ours = zip(*pairs)

    def show(method: str, energies: Any, proven: str = "", states: Any = ()) -> None:
        violations = (three_index_violation(*state.ci.make_rdm12s()) for state in states)
        gap = KCAL_PER_HARTREE * (energies[1] - energies[0])
        row(method, f"{gap:.2f}", proven, ", ".join(f"{value:.3f}" for value in violations))

    show("CASSCF", [mc.e_tot for mc in theirs])
    show("v2RDM-CASSCF, dqg", [mc.e_tot for mc in ours], states=ours)
    for algebra in ("dqg", "dqg+t1+t2'"):
        states = [mc._scf.SOS(8, mc.nelecas, algebra=algebra).run(mc.mo_coeff) for mc in theirs]
        gap, unit = bound_gap(*states), 0.01 / KCAL_PER_HARTREE
        proven = f"{np.floor(gap.lower / unit) / 100} to {np.ceil(gap.upper / unit) / 100}"
        show(f"{algebra} in CASSCF's orbitals", [sos.e_v2rdm for sos in states], proven, states)


def stretched_ion() -> None:
    header("method", "charge of N in NO+ at 4 Å", "proven electrons in N 2p")
    for algebra in ("dqg", "dqg+t1+t2'"):
        sos = CASES["NO+ at 4 Å"].solved(algebra).run()
        found = sos.bound_occupation("0 N 2p")
        proven = f"{np.floor(100 * found.lower) / 100} to {np.ceil(100 * found.upper) / 100}"
        row(algebra, f"{charges(sos, sos.ci.make_rdm1s())[0]:.2f}", proven)
    row("FCI", f"{charges(sos, exact(sos)[1])[0]:.2f}", "")


def ac0() -> None:
    from pyscf.cas_ac0.accas import get_cas_ac0_energy

    header("case", "AC0 correction, mHa", "dqg − FCI, mHa", "the same with AC0")
    for name in ("H2O", "N2", "O2 triplet", "benzene", "N2 at 1.6 Å", "p-benzyne singlet"):
        theirs, ours = casscf_pair(CASES[name])
        exact_ac0, relaxed_ac0 = (get_cas_ac0_energy(mc._scf, mc) for mc in (theirs, ours))
        figures = exact_ac0 - theirs.e_tot, ours.e_tot - theirs.e_tot, relaxed_ac0 - exact_ac0
        row(name, *(f"{1e3 * figure:.1f}" for figure in figures))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["panel", "gap", "ion", "ac0"])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="of panel")
    parser.add_argument("--algebra", default="dqg", help="of panel")
    arguments = parser.parse_args()
    tasks = {"gap": benzyne_gap, "ion": stretched_ion, "ac0": ac0}
    tasks.get(arguments.task, partial(panel, arguments.cases, arguments.algebra))()
