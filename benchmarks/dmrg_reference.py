"""A variational DMRG energy for a singlet FCIDUMP file, from block2 in Fiedler order."""

from __future__ import annotations

import argparse
import tempfile

import numpy as np
from common import timed
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
from pyscf import lib

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.relaxation.symmetry import sign_charges


def irreps(ham: Hamiltonian) -> list[int]:
    """The sign symmetries as D2h labels, whose products are their XOR."""
    odd = sign_charges(ham.h1s, [ham.eri], 0.0)[0].signs < 0
    labels = 2 ** np.arange(len(odd)) @ odd
    group = [0]
    for label in (labels ^ labels[0]).tolist():
        if label not in group:
            group += [element ^ label for element in group]
    return [group.index(label) % 8 for label in (labels ^ labels[0]).tolist()]


def energy(ham: Hamiltonian, bond_dim: int) -> float:
    assert ham.nelec is not None
    # From a state with random occupations, the sweeps end in a local minimum.
    filling = solve(ham, max_cycle=100).make_rdm1().diagonal().clip(0.01, 1.99)
    with tempfile.TemporaryDirectory() as scratch:
        driver = DMRGDriver(
            scratch=scratch,
            symm_type=SymmetryTypes.SU2,
            n_threads=lib.num_threads(),
            stack_mem=8 << 30,
        )
        order = driver.orbital_reordering(ham.h1, ham.eri)
        h1, eri = ham.h1[np.ix_(order, order)], ham.eri[np.ix_(order, order, order, order)]
        symmetry = np.array(irreps(ham))[order].tolist()
        driver.initialize_system(n_sites=ham.norb, n_elec=sum(ham.nelec), spin=0, orb_sym=symmetry)
        operator = driver.get_qc_mpo(h1, eri, ham.ecore, iprint=0)
        state = driver.get_random_mps(tag="state", bond_dim=bond_dim // 4, occs=filling[order])
        sizes = [bond_dim // 4] * 4 + [bond_dim // 2] * 2 + [bond_dim] * 3
        schedule = {"bond_dims": sizes, "noises": [1e-4] * 4 + [1e-5] * 4 + [0], "thrds": [1e-6]}
        driver.dmrg(operator, state, n_sweeps=len(sizes), iprint=1, **schedule)
        norm = driver.expectation(state, driver.get_identity_mpo(), state)
        return float(driver.expectation(state, operator, state) / norm)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fcidump")
    parser.add_argument("--bond-dim", type=int, default=500)
    args = parser.parse_args()
    value, seconds = timed(lambda: energy(Hamiltonian.from_fcidump(args.fcidump), args.bond_dim))
    print(f"{value:.6f} in {seconds:.0f} s")
