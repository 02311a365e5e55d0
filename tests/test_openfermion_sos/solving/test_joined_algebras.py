"""Custom blocks beside a named algebra."""

from itertools import combinations

import pytest
from openfermion import FermionOperator, fermi_hubbard
from operator_oracles import identity_error, lowest_with
from oracles import random_hamiltonian

from openfermion_sos import decompose, estimate_cost, lattice, to_fermion_operator

HUBBARD = lattice.hubbard(lattice.ring_clusters(4), 1.0, 4.0) - 2 * sum(
    FermionOperator(((mode, 1), (mode, 0))) for mode in range(8)
)


@pytest.mark.slow
def test_clusters_tighten_a_weak_algebra_and_it_tightens_them():
    clusters = lattice.cluster_algebra(lattice.ring_clusters(4))
    joined = decompose(HUBBARD, ["dq", *clusters])
    alone = max(decompose(HUBBARD, algebra).lower_bound for algebra in ("dq", clusters))
    assert alone + 1e-3 < joined.lower_bound <= lowest_with(HUBBARD, 8)
    assert identity_error(HUBBARD, joined, 8) < 1e-8
    assert joined.certificate.algebra == "dq+custom"


@pytest.mark.parametrize("name", ["dq", "dqg+t2"])
@pytest.mark.parametrize(("electrons", "sector"), [(None, None), (3, "n"), ((1, 1), "spin")])
def test_the_bound_lies_between_the_named_one_and_the_energy(name, electrons, sector):
    operator = to_fermion_operator(random_hamiltonian(3, None, 1))
    triples = [FermionOperator([(m, 0) for m in modes]) for modes in combinations(range(6), 3)]
    joined = decompose(operator, [triples, name], electrons, sector)
    named = decompose(operator, name, electrons, sector)
    exact = named.result.e_v2rdm + 1e-4 if sector == "spin" else lowest_with(operator, 6, electrons)
    assert named.lower_bound - 2e-5 <= joined.lower_bound <= exact
    assert identity_error(operator, joined, 6) < 1e-8


def test_an_ideal_restricts_the_joined_algebra():
    ring = fermi_hubbard(3, 1, tunneling=1.0, coulomb=4.0)
    clusters = lattice.cluster_algebra(lattice.ring_clusters(3))
    joined = decompose(ring, ["dq", *clusters], ideal=lattice.number_ideal(3, 3))
    assert (joined.certificate.algebra, joined.sector) == ("dq+custom", "n")
    assert lowest_with(ring, 6) < joined.lower_bound <= lowest_with(ring, 6, 3)
    assert identity_error(ring, joined, 6) < 1e-8


def test_a_name_alone_in_a_list_has_the_shift_of_a_custom_algebra():
    """Unlike the built-in one, its shift from ``S+`` does not annihilate a singlet."""
    operator = to_fermion_operator(random_hamiltonian(3, None, 1))
    singlet = decompose(operator, ["dq"], (1, 1), "spin")
    with pytest.raises(ValueError, match="only in expectation"):
        estimate_cost(singlet, singlet.lower_bound + 0.01)


@pytest.mark.parametrize(
    ("algebra", "complaint"), [(["dqg", "g"], "one named algebra"), (["qdg"], "unknown algebra")]
)
def test_bad_names(algebra, complaint):
    with pytest.raises(ValueError, match=complaint):
        decompose(HUBBARD, algebra)
