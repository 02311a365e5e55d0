"""The Hubbard algebras and closed forms, against formulas and OpenFermion's matrices."""

from itertools import product

import numpy as np
import openfermion as of
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import FermionOperator as Op
from operator_oracles import check_identity, lowest

from openfermion_sos import decompose, lattice
from pyscf_sos import RepresentationError, VerificationError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RING = lattice.ring_clusters(6)
STAR = [(0, 1), (1, 2), (1, 3)]


def ring(u, sites=6):
    return of.fermi_hubbard(sites, 1, 1.0, u)


def nearest_neighbour_bound(sites, u):
    return sites * min(-1, u / 4 - np.sqrt(u**2 / 16 + 4))


@pytest.mark.parametrize("u", [0.0, 1.0, 4.0, 6.0, 10.0])
def test_nearest_neighbour_algebra(u):
    dec = decompose(ring(u), lattice.cluster_algebra(RING), conv_tol=1e-7)
    assert 0 <= nearest_neighbour_bound(6, u) - dec.lower_bound <= 2e-7


def test_a_ring_of_a_hundred_sites():
    dec = decompose(ring(4.0, 100), lattice.cluster_algebra(lattice.ring_clusters(100)))
    assert 0 <= nearest_neighbour_bound(100, 4.0) - dec.lower_bound <= 2e-5


@pytest.mark.parametrize("with_densities", [False, True])
@pytest.mark.parametrize("count", range(13))
def test_number_ideal(count, with_densities):
    algebra = lattice.cluster_algebra(RING) + with_densities * [lattice.density_block(6)]
    dec = decompose(ring(0.0), algebra, ideal=lattice.number_ideal(6, count))
    assert dec.sector == "n"
    assert 0 <= max(-2 * count, 2 * count - 24) - dec.lower_bound <= 2e-5


@pytest.mark.parametrize(
    "u, bounds",
    [
        (0.0, [-12, -8.4852814, -8.4852814, -8, -8]),
        (4.0, [-12, -10.6666667, -9.7906301, -9.0224512, -8.75]),
    ],
)
def test_decoupled_algebra(u, bounds):
    algebras = [lattice.decoupled_algebra(lattice.ring_clusters(6, k)) for k in range(2, 7)]
    found = [decompose(ring(u), algebra, conv_tol=1e-7).lower_bound for algebra in algebras]
    assert found == pytest.approx(bounds, abs=2e-7)


def test_cluster_algebra_equals_all_products_on_a_bond():
    def products(modes):
        factors = [(Op(()), Op(f"{m}"), Op(f"{m}^"), Op(f"{m}^ {m}")) for m in modes]
        return [a * b * c * d for a, b, c, d in product(*factors)]

    hamiltonian = lattice.hubbard(STAR, 1.0, 3.0) + Op("0^ 0", -0.7) + Op("2^ 2 5^ 5", 0.4)
    blocks = [products([2 * i, 2 * i + 1, 2 * j, 2 * j + 1]) for i, j in STAR]
    compact = decompose(hamiltonian, lattice.cluster_algebra(STAR))
    assert compact.lower_bound == pytest.approx(
        decompose(hamiltonian, blocks).lower_bound, abs=2e-5
    )
    check_identity(hamiltonian, compact, 4)


def test_a_cluster_that_covers_the_lattice_is_exact():
    dec = decompose(ring(4.0, 3), lattice.cluster_algebra([(0, 1, 2)]))
    assert 0 <= lowest(ring(4.0, 3), 3) - dec.lower_bound <= 2e-5


@pytest.mark.parametrize("sites", [2, 3, 6])
def test_hubbard_is_openfermions(sites):
    ours = lattice.hubbard(lattice.ring_clusters(sites), 1.0, 4.0)
    assert ours.terms == of.normal_ordered(ring(4.0, sites)).terms


def test_closed_forms_on_the_ring():
    def bound(*arguments, **form):
        return lattice.hubbard_sos(RING, 1.5, 4.0, *arguments, **form).lower_bound / 1.5

    assert bound() == pytest.approx(-12, abs=1e-10)
    assert bound(form="particle") == pytest.approx(-24, abs=1e-10)
    for count in range(13):
        assert bound(count, form="particle") == pytest.approx(-2 * count, abs=1e-10)
        assert bound(count, form="hole") == pytest.approx(2 * count - 24, abs=1e-10)
        assert bound(count) == pytest.approx(max(-2 * count, 2 * count - 24), abs=1e-10)


@settings(max_examples=25)
@given(
    st.sampled_from([STAR[:2], [(0, 2)], lattice.ring_clusters(3)]),
    st.sampled_from([1.0, -0.7, 0.0]),
    st.sampled_from([4.0, -2.5, 0.0]),
    st.none() | st.integers(0, 6),
    st.sampled_from([None, "mixed", "particle", "hole"]),
)
def test_closed_forms_on_any_lattice(bonds, t, u, count, form):
    hamiltonian, dec = lattice.hubbard(bonds, t, u), lattice.hubbard_sos(bonds, t, u, count, form)
    check_identity(hamiltonian, dec, 3)
    constraints = [] if count is None else [of.number_operator(6) - Op((), count)]
    assert dec.lower_bound <= lowest(hamiltonian, 3, constraints) + 1e-13
    assert dec.certificate.energy - dec.lower_bound < 1e-10


@pytest.mark.parametrize("count", [1, 3, (2, 1)])
@pytest.mark.parametrize("algebra", ["dqg", lattice.decoupled_algebra([(0, 1, 2)])])
def test_plain_sos_of_a_quadratic_hamiltonian(algebra, count):
    hamiltonian = ring(0.0, 3) + Op("0^ 0", 0.3) + Op((), 2.0)
    plain = lattice.plain_sos(hamiltonian, decompose(hamiltonian, algebra, count))
    assert plain.sector == "fock" and not plain.shift.terms
    assert 0 <= lowest(hamiltonian, 3) - plain.lower_bound < 1e-7
    assert all(len(word) <= 1 for generator in plain.generators for word in generator.terms)
    check_identity(hamiltonian, plain, 3)


@pytest.mark.parametrize(
    "call, error, message",
    [
        (lambda: lattice.cluster_algebra([0, 1]), TypeError, "list its sites"),
        (lambda: lattice.cluster_algebra([]), ValueError, "empty"),
        (lambda: lattice.cluster_algebra([(0, 0)]), ValueError, "repeats a site"),
        (lambda: lattice.cluster_algebra([range(6)]), ValueError, "has 6 sites"),
        (lambda: lattice.decoupled_algebra([(0, -1)]), ValueError, "not -1"),
        (lambda: lattice.ring_clusters(3, 4), ValueError, "no cluster of 4"),
        (lambda: lattice.number_ideal(3, 7), ValueError, "impossible"),
        (lambda: lattice.hubbard([(0, 1), (1, 0)], 1, 1), ValueError, "listed twice"),
        (lambda: lattice.hubbard([(0, 1, 2)], 1, 1), ValueError, "two sites"),
        (lambda: lattice.hubbard(RING, 1j, 1), ValueError, "tunneling"),
        (lambda: lattice.hubbard_sos(RING, 1, 1, form="holes"), ValueError, "unknown form"),
        (
            lambda: lattice.plain_sos(ring(4.0), lattice.hubbard_sos(RING, 1, 4, 2)),
            RepresentationError,
            r"not -4 \[",
        ),
        (
            lambda: lattice.plain_sos(2 * ring(0.0), lattice.hubbard_sos(RING, 1, 0, 2)),
            VerificationError,
            "another Hamiltonian",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
