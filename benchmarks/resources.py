"""Toffolis at a total error of 1.6 mHa, with checks of the fit by methods that it never saw."""

from __future__ import annotations

import argparse
import json
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
from common import FEMOCO_DMRG, femoco
from pyscf import lib

from openfermion_sos import ResourceEstimate, estimate_resources, export_dfthc
from pyscf_sos import Hamiltonian

#: The file, the energy that is priced, and the seconds.
SYSTEMS = {
    "FeMoco-54": (None, FEMOCO_DMRG, 1800.0),
    "Fe2S2": ("fe2s2.fcidump", -116.6055156, 570.0),
    "pentacene": ("pentacene_singlet.fcidump", -841.61525, 570.0),
}


def dmrg_change(exact: Hamiltonian, fit: Hamiltonian, bond_dim: int) -> tuple[float, float]:
    """DMRG's energy, and the mean of the change in the states of both Hamiltonians.

    That is right to second order, and free of the noise in a difference of two DMRG energies.
    """
    from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

    assert exact.nelec is not None
    n, electrons, changes, energies = exact.norb, sum(exact.nelec), [], []
    with tempfile.TemporaryDirectory() as scratch:
        driver = DMRGDriver(
            4 << 30, scratch, n_threads=lib.num_threads(), symm_type=SymmetryTypes.SU2
        )
        driver.initialize_system(n, electrons, exact.nelec[0] - exact.nelec[1])
        state = driver.get_random_mps("state", 100, occs=np.full(n, electrons / n))
        growing = [100] * 6 + [min(200, bond_dim)] * 4
        for ham, sizes in ((exact, [*growing, bond_dim, bond_dim]), (fit, [bond_dim] * 2)):
            compressed = {"algo_type": MPOAlgorithmTypes.FastBlockedSVD, "cutoff": 1e-7}
            operator = driver.get_qc_mpo(ham.h1, ham.eri, iprint=0, **compressed)
            noises = [1e-4] * (len(sizes) - 2) + [1e-5, 0.0]
            schedule = {"bond_dims": sizes, "noises": noises, "thrds": [1e-6], "tol": 0.0}
            driver.dmrg(operator, state, len(sizes), dav_max_iter=20, iprint=0, **schedule)
            rdm1, rdm2 = driver.get_1pdm(state), driver.get_2pdm(state).transpose(0, 3, 1, 2)
            before, after = (
                own.ecore + np.vdot(own.h1, rdm1) + 0.5 * np.vdot(own.eri, rdm2)
                for own in (exact, fit)
            )
            changes.append(after - before)
            energies.append(before)
    return float(min(energies)), float(np.mean(changes))


def keep(found: ResourceEstimate, stem: Path) -> None:
    export_dfthc(found.fit.decomposition, stem.with_suffix(".npz"))
    claims = {"cost": asdict(found.cost), "errors": asdict(found.errors)}
    claims |= {"accuracy": found.accuracy, "frobenius_error": found.fit.frobenius_error}
    stem.with_suffix(".json").write_text(json.dumps(claims, indent=1, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", choices=SYSTEMS)
    parser.add_argument("--data", type=Path, default=Path(), help="the directory of the files")
    parser.add_argument("--max-time", type=float)
    parser.add_argument("--keep", type=Path, help="write this .npz and .json")
    parser.add_argument("--spins", type=int, nargs="*", default=[], help="2S of CCSD(T) tests")
    parser.add_argument("--bond-dim", type=int, help="check the fit's error by DMRG")
    args = parser.parse_args()
    file, energy, seconds = SYSTEMS[args.system]
    ham = femoco() if file is None else Hamiltonian.from_fcidump(args.data / file)
    found = estimate_resources(ham, energy=energy, max_time=args.max_time or seconds)
    print(found, f"\n{found.seconds:.0f} s on {lib.num_threads()} threads", flush=True)
    if args.keep is not None:
        keep(found, args.keep)
    for spin in args.spins:
        change = found.fit.estimate_error("ccsd(t)", spin=spin)
        print(f"CCSD(T) test at 2S = {spin}: {1e3 * change:.3f} mHa", flush=True)
    if args.bond_dim is not None:
        energy, change = dmrg_change(ham, found.fit.hamiltonian, args.bond_dim)
        print(f"DMRG, at {energy:.5f}: {1e3 * change:.3f} mHa")
