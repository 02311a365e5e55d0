"""Dissociation curves of N2 and H2O in STO-3G, and their errors against FCI.

These redraw two figures of "Near-frustration-free electronic structure Hamiltonian
representations and lower bound certificates" by Rubin, Low and DePrince.
"""

from __future__ import annotations

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from pyscf import gto

import pyscf_sos

METHODS = {
    "v2RDM with spin constraints": ("dqg", "spin"),
    "v2RDM without": ("dqg", "sz"),
    "SOS, full rank 2": ("dqg", "fock"),
    "SOS, particle-hole": ("g", "fock"),
    "SOS, spin-free": ("spin-free", "fock"),
}


def molecule(name: str, bond: float) -> Any:
    y, z = bond * np.sin(np.radians(52.25)), bond * np.cos(np.radians(52.25))
    atom = f"N 0 0 0; N 0 0 {bond}" if name == "N2" else f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"
    return gto.M(atom=atom, basis="sto-3g", symmetry="D2h" if name == "N2" else "C2v", verbose=0)


def draw(name: str, bonds: Any, path: str) -> None:
    molecules = [molecule(name, bond) for bond in bonds]
    curves, exact = {}, []
    for label, (algebra, sector) in METHODS.items():
        scanner = pyscf_sos.SOS(molecules[0], algebra=algebra, sector=sector).as_scanner()
        curves[label] = []
        for mol in molecules:
            curves[label].append(scanner(mol))
            if sector == "spin":
                exact.append(scanner.bracket("fci").upper)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for (label, energies), marker in zip(curves.items(), "osD^v"):
        left.plot(bonds, energies, marker=marker, markersize=3, label=label)
        right.semilogy(bonds, np.subtract(exact, energies), marker=marker, markersize=3)
    left.plot(bonds, exact, "k--", label="FCI")
    left.set(xlabel="bond length / Å", ylabel="energy / Hartree", title=f"{name}, STO-3G")
    right.set(xlabel="bond length / Å", ylabel="FCI − lower bound / Hartree", title="error")
    figure.legend(loc="outside lower center", ncols=6, fontsize=8)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", choices=["N2", "H2O"])
    parser.add_argument("--points", type=int, default=23)
    parser.add_argument("--output", help="by default MOLECULE.png")
    args = parser.parse_args()
    shortest = 0.9 if args.molecule == "N2" else 0.7
    bonds = shortest + np.linspace(0, 2.2, args.points)
    draw(args.molecule, bonds, args.output or f"{args.molecule}.png")
