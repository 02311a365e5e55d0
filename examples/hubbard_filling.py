"""Weighted bounds for the six-site Hubbard ring at U = 0 against the number of electrons.

Redraws the second Hubbard figure of Rubin, Low and DePrince, "Near-frustration-free electronic
structure Hamiltonian representations and lower bound certificates". The optional argument is the
path of the picture.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from openfermion_sos import decompose, lattice

SITES = 6
path = sys.argv[1] if len(sys.argv) > 1 else "hubbard_filling.png"
bonds = lattice.ring_clusters(SITES)
hamiltonian = lattice.hubbard(bonds, tunneling=1.0, coulomb=0.0)
algebra = lattice.cluster_algebra(bonds)
counts = list(range(1, 2 * SITES))

# Free electrons fill the levels −2t cos k, two at a time.
levels = np.sort(np.repeat(-2 * np.cos(2 * np.pi * np.arange(SITES) / SITES), 2))
exact = [levels[:count].sum() for count in counts]
plain = decompose(hamiltonian, algebra).lower_bound
closed = [lattice.hubbard_sos(bonds, 1.0, 0.0, count).lower_bound for count in counts]
weighted = [
    decompose(hamiltonian, algebra, ideal=lattice.number_ideal(SITES, count)).lower_bound
    for count in counts
]

figure = Figure(figsize=(6, 4.5), layout="constrained")
axes = figure.subplots()
axes.plot(counts, exact, "o-", color="tab:blue", label="exact")
axes.plot(counts, closed, "-", color="tab:red", label="with the number ideal, closed form")
axes.plot(counts, weighted, "*", color="tab:green", markersize=11, label="the same, solved")
axes.axhline(plain, linestyle="--", color="goldenrod", label="Fock-SOS-nn, no ideal")
axes.set(xlabel="electrons η", ylabel="energy / t", xticks=counts)
axes.set_title("Six-site Hubbard ring, U = 0")
axes.legend(loc="upper center", frameon=False)
figure.savefig(path, dpi=150)

print(f"{'η':>3}{'exact':>11}{'closed form':>13}{'solved':>11}")
for row in zip(counts, exact, closed, weighted):
    print("{:3d}{:11.5f}{:13.5f}{:11.5f}".format(*row))
print("wrote", path)
