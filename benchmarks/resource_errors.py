"""``errors.fit`` of ``estimate_resources`` beside the true error, from PySCF's FCI or block2."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from common import NITROGEN, WATER, chain, header, molecule, ring, row
from pyscf import fci, gto

from openfermion_sos import estimate_resources
from openfermion_sos.costs.fitting.settings import SETTINGS as FIT
from openfermion_sos.costs.resources.settings import SETTINGS
from pyscf_sos import Hamiltonian


def active(atom: str, basis: str, orbitals: int, electrons: int, spin: int = 0) -> Hamiltonian:
    mol = gto.M(atom=atom, basis=basis, spin=spin, verbose=0)
    return mol.RHF().run().SOS(orbitals, electrons).prepare().get_hamiltonian()


def dimer(first: str, second: str, length: float) -> str:
    return f"{first} 0 0 0; {second} 0 0 {length}"


METHYLENE = "C 0 0 0; H 0 0.86 0.70; H 0 -0.86 0.70"
METHYL = "C 0 0 0; H 1.08 0 0; H -0.54 0.935 0; H -0.54 -0.935 0"
CASES: dict[str, Callable[[], Hamiltonian]] = {
    "H2O": lambda: molecule(WATER),
    "H2O, stretched": lambda: active("O 0 0 0; H 0 1.58 1.22; H 0 -1.58 1.22", "6-31g", 10, 8),
    "N2": lambda: molecule(NITROGEN),
    "N2 at 1.6 Å": lambda: active(dimer("N", "N", 1.6), "cc-pvdz", 10, 10),
    "N2 at 2.0 Å": lambda: molecule(dimer("N", "N", 2.0)),
    "H10 chain": lambda: molecule(chain(10, 1.2)),
    "H8 chain at 2.0 Å": lambda: molecule(chain(8, 2.0)),
    "H10 ring at 1.6 Å": lambda: molecule(ring(10, 1.6), localised=True),
    "H9 chain, doublet": lambda: molecule(chain(9, 1.4), spin=1),
    "LiH, cc-pVDZ": lambda: molecule(dimer("Li", "H", 1.6), "cc-pvdz"),
    "H2 at 2.5 Å, aug-cc-pVDZ": lambda: molecule(dimer("H", "H", 2.5), "aug-cc-pvdz"),
    "OH": lambda: active(dimer("O", "H", 0.97), "6-31g", 10, 7, spin=1),
    "CN": lambda: active(dimer("C", "N", 1.17), "cc-pvdz", 10, 9, spin=1),
    "CH3": lambda: active(METHYL, "6-31g", 11, 7, spin=1),
    "O2, triplet": lambda: active(dimer("O", "O", 1.21), "cc-pvdz", 10, 12, spin=2),
    "CH2, singlet": lambda: active(METHYLENE, "aug-cc-pvdz", 14, 6),
    "C2": lambda: active(dimer("C", "C", 1.25), "cc-pvdz", 11, 8),
    "O3": lambda: active("O 0 0 0; O 0 1.09 0.67; O 0 -1.09 0.67", "cc-pvdz", 10, 12),
    "F2 at 2.2 Å": lambda: active(dimer("F", "F", 2.2), "cc-pvdz", 11, 14),
    "Cr2": lambda: active(dimer("Cr", "Cr", 1.68), "def2-svp", 10, 10),
}
#: What a larger molecule cannot afford, and the setting that rules it out.
SWITCHES = {
    "fci": (FIT, "most_determinants", 0),
    "dqg+t2": (SETTINGS, "three_index_slowness", math.inf),
    "dqg": (SETTINGS, "dqg_seconds_factor", math.inf),
}


def fci_change(exact: Hamiltonian, fit: Hamiltonian) -> float:
    assert exact.nelec is not None
    spin = abs(exact.nelec[0] - exact.nelec[1]) / 2
    solver = fci.addons.fix_spin_(fci.direct_spin1.FCI(), shift=0.2, ss=spin * (spin + 1))
    solver.set(max_cycle=400, max_space=30, conv_tol=1e-8)
    # A random start reaches every irrep.
    size = math.prod(math.comb(exact.norb, count) for count in exact.nelec)
    vector = 1e-2 * np.random.default_rng(0).standard_normal(size) / size**0.5
    vector[0], energies = 1.0, []
    for ham in (exact, fit):
        energy, vector = solver.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, ci0=vector)
        energies.append(ham.ecore + energy)
    return energies[1] - energies[0]


def report(name: str, found: Any, true: float) -> float:
    errors, ratio = found.errors, abs(true) / found.errors.fit
    held_out = ", ".join(f"{key} {1e3 * error:.3f}" for key, error in errors.held_out.items())
    figures = f"{found.cost.toffolis:.3g}", f"{found.fit.frobenius_error:.2g}"
    row(name, *figures, held_out, f"{1e3 * errors.fit:.3f}", f"{1e3 * true:.3f}", f"{ratio:.2f}")
    return ratio


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--without", nargs="*", choices=SWITCHES, default=[])
    parser.add_argument("--accuracy", type=float, default=1.6e-3)
    parser.add_argument("--max-time", type=float, default=20.0)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for method in args.without:
        object.__setattr__(*SWITCHES[method])
    header("case", "Toffolis", "misfit", "held out, mHa", "errors.fit", "true", "ratio")
    ratios = []
    for name in args.cases:
        ham = CASES[name]()
        options = {"max_time": args.max_time, "seed": args.seed, "verbose": False}
        found = estimate_resources(ham, args.accuracy, **options)
        ratios.append(report(name, found, fci_change(ham, found.fit.hamiltonian)))
    print(f"\nwithin errors.fit: {sum(r <= 1 for r in ratios)} of {len(ratios)}")
    print(f"ratio: median {np.median(ratios):.2f}, largest {max(ratios):.2f}")
