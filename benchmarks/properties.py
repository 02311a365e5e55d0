"""Certified intervals for properties and gaps, each with the proof of its upper bound."""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import FEMOCO_DMRG, femoco, header, hubbard, isolated, megabytes, row, timed
from pyscf import gto
from three_index import OLSEN_WATER

import pyscf_sos
from pyscf_sos import Hamiltonian

CUBIC = "dqg+t1+t2'"
#: The 3d orbitals of the two iron atoms in the file of Li and Chan.
IRONS = range(2, 7), range(13, 18)


def show(name: str, algebra: str, found: pyscf_sos.Interval, beside: float) -> None:
    lower, upper = found.verify()
    ends = f"{np.floor(1e4 * lower) / 1e4:.4f} to {np.ceil(1e4 * upper) / 1e4:.4f}"
    cost = found.status, found.iterations, f"{found.seconds:.1f}", f"{megabytes():.0f}"
    row(name, algebra, ends, f"{beside:.6f}", *cost)


def with_dmrg(name: str, ham: Hamiltonian, operator: Hamiltonian, seconds: float) -> None:
    """The three-index run finds the ceiling within its time, and ``dqg`` takes that state."""
    found = pyscf_sos.bound_expectation(
        ham, operator, "dmrg", CUBIC, max_time=seconds, callback=log
    )
    show(name, CUBIC, found, found.ceiling)
    show(name, "dqg", pyscf_sos.bound_expectation(ham, operator, found.ceiling), found.ceiling)


def log(progress: pyscf_sos.Progress) -> None:
    print(f"{progress}  energy = {progress.primal:.6f}", file=sys.stderr)


def minimal_water(_: argparse.Namespace) -> None:
    mf = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", verbose=0).RHF().run()
    exact = mf.dip_moment(dm=mf.CASCI(7, 10).run().make_rdm1(), unit="AU", verbose=0)
    for algebra in ("dqg", "dqg+t1+t2"):
        for axis, found, value in zip("xyz", mf.SOS(algebra=algebra).bound_dipole("fci"), exact):
            show(f"H2O STO-3G, dipole {axis}", algebra, found, value)


def water(args: argparse.Namespace) -> None:
    sos = gto.M(atom=OLSEN_WATER, basis="cc-pvdz", verbose=0).RHF().SOS()
    (rough,) = sos.bound_dipole(0.0, axes="z", algebra="spin-free")
    with_dmrg("H2O cc-pVDZ, dipole z", rough.hamiltonian, rough.operator, args.seconds)


def iron_sulfur(args: argparse.Namespace) -> None:
    ham = Hamiltonian.from_fcidump(args.data / "fe2s2.fcidump")
    operator = pyscf_sos.spin_correlation(20, *IRONS)
    with_dmrg("Fe2S2, Fe-Fe spin correlation", ham, operator, args.seconds)


def lattice(args: argparse.Namespace) -> None:
    ham = hubbard(4, 4, 8.0, 16)
    operator = Hamiltonian(0 * ham.h1, ham.eri / 128)
    with_dmrg("4×4 Hubbard, double occupancy", ham, operator, args.seconds / 3)


def cofactor(_: argparse.Namespace) -> None:
    lower_half = pyscf_sos.occupation(54, range(27))
    found = pyscf_sos.bound_expectation(femoco(), lower_half, FEMOCO_DMRG, max_cycle=1000)
    show("FeMoco-54, electrons in the first 27 orbitals", "dqg", found, np.nan)


def pentacene(args: argparse.Namespace) -> None:
    def prove(path: Path) -> pyscf_sos.Gap:
        files = (args.data / f"pentacene_{spin}.fcidump" for spin in ("singlet", "triplet"))
        hams = map(Hamiltonian.from_fcidump, files)
        gap = pyscf_sos.bound_gap(*hams, algebra=CUBIC, max_time=args.gap_seconds, callback=log)
        gap.save(path)
        return gap

    with tempfile.TemporaryDirectory() as folder:
        gap, seconds = timed(partial(prove, path := Path(folder, "gap.h5")))
        print(gap, gap.a, gap.b, gap.a.witness, gap.b.witness, sep="\n")
        print(
            f"{seconds:.0f} s, {megabytes():.0f} MB, a file of {path.stat().st_size / 1e6:.0f} MB"
        )
        (peak, ends), seconds = timed(partial(isolated, checked, path))
        print(f"checked in {seconds:.0f} s and {peak:.0f} MB: {ends}")


def checked(path: Path) -> tuple[float, object]:
    ends = pyscf_sos.load(path).verify()
    assert "block2" not in sys.modules
    return megabytes(), ends


CASES: dict[str, Callable[[argparse.Namespace], None]] = {
    case.__name__: case
    for case in (minimal_water, pentacene, lattice, iron_sulfur, water, cofactor)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--seconds", type=float, default=280, help="for each low-rank interval")
    parser.add_argument("--gap-seconds", type=float, default=240, help="for pentacene")
    arguments = parser.parse_args()
    header(
        "property", "algebra", "interval", "FCI, or the ceiling", "status", "steps", "s", "peak MB"
    )
    for case in arguments.cases:
        CASES[case](arguments)
