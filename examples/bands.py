"""Water's dipole and singlet-triplet gap as both bonds stretch: certified bands around FCI."""

from __future__ import annotations

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from pyscf import gto, mcscf

import pyscf_sos


def water(bond: float) -> Any:
    y, z = bond * np.sin(np.radians(52.25)), bond * np.cos(np.radians(52.25))
    return gto.M(atom=f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", basis="sto-3g", verbose=0).RHF().run()


def exact(mf: Any) -> tuple[float, float]:
    singlet, triplet = (mcscf.CASCI(mf, 7, nelec) for nelec in ((5, 5), (6, 4)))
    for state in (singlet, triplet):
        state.fcisolver.pspace_size = 500  # all determinants: iterations can end in a higher state
        state.run()
    dipole = mf.dip_moment(dm=singlet.make_rdm1(), unit="AU", verbose=0)[2]
    return dipole, triplet.e_tot - singlet.e_tot


def certified(mf: Any, algebra: str) -> list[tuple[float, float]]:
    singlet, triplet = (mf.SOS(7, nelec, algebra=algebra) for nelec in ((5, 5), (6, 4)))
    (dipole,) = singlet.bound_dipole(upper="fci", axes="z")
    gap = pyscf_sos.bound_gap(singlet, triplet, upper="fci")
    return [(dipole.lower, dipole.upper), (gap.lower, gap.upper)]


def draw(bonds: Any, algebras: list[str], path: str) -> None:
    mean_fields = [water(bond) for bond in bonds]
    dipoles, gaps = np.transpose([exact(mf) for mf in mean_fields])
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    for algebra in algebras:
        dipole, gap = np.array([certified(mf, algebra) for mf in mean_fields]).transpose(1, 2, 0)
        left.fill_between(bonds, *dipole, alpha=0.5, label=f"proven with {algebra}")
        right.fill_between(bonds, *(1e3 * (gap - gaps)), alpha=0.5)
    left.plot(bonds, dipoles, "k.", markersize=4, label="FCI")
    right.plot(bonds, 0 * gaps, "k.", markersize=4)
    distance = "O-H distance in water, STO-3G / Å"
    left.set(xlabel=distance, ylabel="dipole / atomic units")
    right.set(xlabel=distance, ylabel="singlet-triplet gap less FCI's / mHa")
    left.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=13)
    parser.add_argument("--algebras", nargs="+", default=["dqg", "dqg+t1+t2"])
    parser.add_argument("--output", default="bands.png")
    args = parser.parse_args()
    draw(np.linspace(0.8, 2.0, args.points), args.algebras, args.output)
