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
    singlet = mcscf.CASCI(mf, 7, (5, 5)).fix_spin_(ss=0).run()
    triplet = mcscf.CASCI(mf, 7, (6, 4)).fix_spin_(ss=2).run()
    dipole = mf.dip_moment(dm=singlet.make_rdm1(), unit="AU", verbose=0)[2]
    return dipole, triplet.e_tot - singlet.e_tot


def certified(mf: Any, algebra: str) -> list[tuple[float, float]]:
    singlet, triplet = (mf.SOS(7, nelec, algebra=algebra) for nelec in ((5, 5), (6, 4)))
    (dipole,) = singlet.bound_dipole(upper="fci", axes="z")
    gap = pyscf_sos.bound_gap(singlet, triplet, upper="fci")
    return [(dipole.lower, dipole.upper), (gap.lower, gap.upper)]


def draw(bonds: Any, algebras: list[str], path: str) -> None:
    mean_fields = [water(bond) for bond in bonds]
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    for algebra in algebras:
        bands = np.array([certified(mf, algebra) for mf in mean_fields])
        for axes, (lower, upper) in zip(panels, bands.transpose(1, 2, 0)):
            axes.fill_between(bonds, lower, upper, alpha=0.5, label=f"proven with {algebra}")
    titles = ("dipole / atomic units", "E(triplet) − E(singlet) / Hartree")
    for axes, values, title in zip(panels, np.transpose([*map(exact, mean_fields)]), titles):
        axes.plot(bonds, values, "k.", markersize=4, label="FCI")
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.set(xlabel="O-H distance in water, STO-3G / Å", ylabel=title)
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=13)
    parser.add_argument("--algebras", nargs="+", default=["dqg", "dqg+t1+t2"])
    parser.add_argument("--output", default="bands.png")
    args = parser.parse_args()
    draw(np.linspace(0.8, 2.0, args.points), args.algebras, args.output)
