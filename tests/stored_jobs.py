"""The jobs whose checkpoints of version 2 are fixtures, with the steps that wrote them."""

import numpy as np
from openfermion import FermionOperator, fermi_hubbard, hermitian_conjugated
from oracles import hubbard_integrals

import openfermion_sos as ofs
from openfermion_sos import lattice
from pyscf_sos import Hamiltonian, bound_expectation, occupation, solve


def ring():
    h1, eri = hubbard_integrals(4, 4.0)
    return Hamiltonian(h1 - np.diag([1.0, 0, 0.3, 0]), eri, nelec=4)


def energy(algebra, solver):
    return lambda **options: solve(ring(), algebra, solver=solver, **options).e_sos


def interval(algebra, solver):
    def job(**options):
        about = ring(), occupation(4, [0]), "fci", algebra
        return -bound_expectation(*about, solver=solver, **options).width

    return job


def clusters(**options):
    bonds = lattice.ring_clusters(4)
    about = lattice.hubbard(bonds, 1.0, 4.0), lattice.cluster_algebra(bonds)
    return ofs.decompose(*about, solver="admm", **options).lower_bound


def pairing(**options):
    pair = FermionOperator("0^ 3^", 0.4)
    operator = fermi_hubbard(2, 1, 1.0, 4.0, 1.0) + pair + hermitian_conjugated(pair)
    return ofs.decompose(operator, "dqg+t2", solver="admm", **options).lower_bound


def fit(**options):
    ham = ring()
    ham = Hamiltonian(ham.h1, ham.eri + np.multiply.outer(ham.h1, ham.h1), nelec=4)
    return -ofs.fit_dfthc(ham, shape=(2, 3, 2), verbose=False, **options).frobenius_error


#: Each gives a figure that is higher if it is better.
JOBS = {
    "splitting": (energy("dqg", "admm"), 150),
    "interior_point": (energy("dqg", "ipm"), 6),
    "spin_free": (energy("spin-free", "ipm"), 4),
    "low_rank_start": (energy("dqg+t2", "lowrank"), 70),
    "low_rank": (energy("dqg+t2", "lowrank"), 400),
    "clusters": (clusters, 100),
    "pairing": (pairing, 100),
    "interval": (interval("dqg", "admm"), 500),
    "low_rank_interval": (interval("dqg+t2", "lowrank"), 900),
    "fit": (fit, 200),
}
