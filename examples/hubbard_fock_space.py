"""Fock-space bounds for the six-site Hubbard ring against U, beside exact diagonalisation.

Redraws the first Hubbard figure of Rubin, Low and DePrince, "Near-frustration-free electronic
structure Hamiltonian representations and lower bound certificates". The optional argument is the
path of the picture.
"""

import sys

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from openfermion import fermi_hubbard, get_ground_state, get_sparse_operator

from openfermion_sos import decompose, lattice

SITES = 6
path = sys.argv[1] if len(sys.argv) > 1 else "hubbard_fock_space.png"
repulsions = np.arange(11.0)
hamiltonians = [fermi_hubbard(SITES, 1, tunneling=1.0, coulomb=u) for u in repulsions]


def bounds(algebra):
    return [decompose(hamiltonian, algebra).lower_bound for hamiltonian in hamiltonians]


exact = [get_ground_state(get_sparse_operator(hamiltonian))[0] for hamiltonian in hamiltonians]
nearest = bounds(lattice.cluster_algebra(lattice.ring_clusters(SITES)))

figure = Figure(figsize=(7.5, 4.5), layout="constrained")
axes = figure.subplots()
axes.plot(repulsions, exact, "k-", label="exact")
axes.plot(repulsions, nearest, "o-", color="tab:blue", label="Fock-SOS-nn", zorder=3)
for size, marker in zip(range(SITES, 1, -1), "sD^v."):
    decoupled = bounds(lattice.decoupled_algebra(lattice.ring_clusters(SITES, size)))
    colour, label = colormaps["Reds"](0.15 + 0.14 * size), f"Fock-SOS-nn-dec, {size} sites"
    axes.plot(repulsions, decoupled, "--", marker=marker, markersize=4, color=colour, label=label)
axes.set(xlabel="U / t", ylabel="energy / t", title="Six-site Hubbard ring, all particle numbers")
figure.legend(loc="outside right center", frameon=False)
figure.savefig(path, dpi=150)

print(f"{'U':>4}{'exact':>12}{'Fock-SOS-nn':>14}")
for row in zip(repulsions, exact, nearest):
    print("{:4.0f}{:12.5f}{:14.5f}".format(*row))
print("wrote", path)
