"""Certified intervals for properties and gaps, beside FCI's or DMRG's values."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import FEMOCO_DMRG, femoco, header, hubbard, megabytes, row, timed
from pyscf import gto
from three_index import OLSEN_WATER

import pyscf_sos
from pyscf_sos import Hamiltonian
from pyscf_sos.variational.dmrg import dmrg_expectations
from pyscf_sos.variational.integrals import ScaledIntegrals

CUBIC = "dqg+t1+t2'"
#: The 3d orbitals of the two iron atoms in the file of Li and Chan.
IRONS = range(2, 7), range(13, 18)


def show(name: str, algebra: str, found: pyscf_sos.Interval, beside: float) -> None:
    lower, upper = found.verify()
    ends = f"{np.floor(1e4 * lower) / 1e4:.4f} to {np.ceil(1e4 * upper) / 1e4:.4f}"
    cost = found.status, found.iterations, f"{found.seconds:.1f}", f"{megabytes():.0f}"
    row(name, algebra, ends, f"{beside:.4f}", *cost)


def beside_dmrg(
    name: str, ham: Hamiltonian, operator: Hamiltonian, args: argparse.Namespace
) -> None:
    """The ceiling and the value are those of one DMRG state."""
    both = [ScaledIntegrals.of(one) for one in (ham, operator)]
    values, seconds = timed(partial(dmrg_expectations, both, ham.nelec, True, args.bond_dim))
    energy, value = (h.ecore + s.unit * v for h, s, v in zip((ham, operator), both, values))
    row(name, f"DMRG, bond dimension {args.bond_dim}", f"E = {energy:.6f}", f"{seconds:.0f} s")
    for algebra, limit in (("dqg", None), (CUBIC, args.seconds)):
        found = pyscf_sos.bound_expectation(ham, operator, energy + 1e-9, algebra, max_time=limit)
        show(name, algebra, found, value)


def minimal_water(_: argparse.Namespace) -> None:
    mf = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", verbose=0).RHF().run()
    exact = mf.dip_moment(dm=mf.CASCI(7, 10).run().make_rdm1(), unit="AU", verbose=0)
    for algebra in ("dqg", "dqg+t1+t2"):
        for axis, found, value in zip("xyz", mf.SOS(algebra=algebra).bound_dipole("fci"), exact):
            show(f"H2O STO-3G, dipole {axis}", algebra, found, value)


def water(args: argparse.Namespace) -> None:
    sos = gto.M(atom=OLSEN_WATER, basis="cc-pvdz", verbose=0).RHF().SOS()
    (rough,) = sos.bound_dipole(0.0, axes="z", algebra="spin-free")
    beside_dmrg("H2O cc-pVDZ, dipole z", rough.hamiltonian, rough.operator, args)


def iron_sulfur(args: argparse.Namespace) -> None:
    ham = Hamiltonian.from_fcidump(args.data / "fe2s2.fcidump")
    beside_dmrg("Fe2S2, Fe-Fe spin correlation", ham, pyscf_sos.spin_correlation(20, *IRONS), args)


def lattice(args: argparse.Namespace) -> None:
    ham = hubbard(4, 4, 8.0, 16)
    beside_dmrg("4×4 Hubbard, double occupancy", ham, Hamiltonian(0 * ham.h1, ham.eri / 128), args)


def cofactor(_: argparse.Namespace) -> None:
    lower_half = pyscf_sos.occupation(54, range(27))
    found = pyscf_sos.bound_expectation(femoco(), lower_half, FEMOCO_DMRG, max_cycle=1000)
    show("FeMoco-54, electrons in the first 27 orbitals", "dqg", found, np.nan)


def pentacene(args: argparse.Namespace) -> None:
    files = (args.data / f"pentacene_{spin}.fcidump" for spin in ("singlet", "triplet"))
    singlet, triplet = map(Hamiltonian.from_fcidump, files)
    gap, seconds = timed(partial(pyscf_sos.bound_gap, singlet, triplet, "dmrg"))
    row("pentacene", "dqg", gap, gap.a, gap.b, f"{seconds:.0f} s with DMRG")
    uppers, options = (gap.a.upper, gap.b.upper), {"algebra": CUBIC, "max_time": 60}
    gap, seconds = timed(partial(pyscf_sos.bound_gap, singlet, triplet, uppers, **options))
    row("pentacene", CUBIC, gap, gap.a, gap.b, f"{seconds:.0f} s")


CASES: dict[str, Callable[[argparse.Namespace], None]] = {
    case.__name__: case
    for case in (minimal_water, pentacene, lattice, iron_sulfur, water, cofactor)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--bond-dim", type=int, default=250)
    parser.add_argument("--seconds", type=float, default=240, help="for each low-rank interval")
    arguments = parser.parse_args()
    header("property", "algebra", "interval", "FCI or DMRG", "status", "steps", "s", "peak MB")
    for case in arguments.cases:
        CASES[case](arguments)
