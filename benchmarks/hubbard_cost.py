"""Spectral amplification against plain qubitization, for the Hubbard model at U/t = 4."""

import argparse

import numpy as np
from openfermion import fermi_hubbard

import openfermion_sos as ofs
import pyscf_sos

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("side", type=int, help="of the periodic square lattice")
parser.add_argument("--electrons", type=int, help="by default half filling")
parser.add_argument("--energy", type=float, help="for each site; by default Hartree-Fock's")
options = parser.parse_args()

# Packed integrals: those from the operator would take 2.4 GB at 10×10.
sites = options.side**2
hopping = np.zeros((sites, sites))
kinetic = fermi_hubbard(options.side, options.side, 1.0, 0.0, spinless=True)
for word, value in kinetic.terms.items():
    if len(word) == 2:
        hopping[word[0][0], word[1][0]] = np.real(value)
on_site = np.diag(4.0 * np.equal(*np.tril_indices(sites)))
ham = pyscf_sos.Hamiltonian(hopping, on_site, nelec=options.electrons or sites)
energy = None if options.energy is None else options.energy * sites
print(ofs.compare_costs(ham, energy, "spin-free/n", precision=0.01, max_cycle=0))
