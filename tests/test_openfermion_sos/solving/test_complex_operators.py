"""OpenFermion operators with complex coefficients."""

import numpy as np
import openfermion as of
import pytest
from complex_models import complex_hamiltonian, ring, spinor_hamiltonian
from openfermion import FermionOperator as Op

import openfermion_sos as ofs
from pyscf_sos import RepresentationError, solve


def dense(operator, n_modes):
    return of.get_sparse_operator(operator, n_modes).toarray()


def lowest(operator, n_modes, electrons=None):
    states = [k for k in range(2**n_modes) if electrons in (None, k.bit_count())]
    return np.linalg.eigvalsh(dense(operator, n_modes)[np.ix_(states, states)])[0]


def check(operator, dec, n_modes, electrons=None):
    """Returns how far the bound lies below the exact energy."""
    total = dense(dec.shift + Op((), dec.lower_bound), n_modes).astype(complex)
    for generator in dec.generators:
        matrix = dense(1e6 * generator, n_modes) / 1e6  # OpenFermion drops small terms
        total += matrix.conj().T @ matrix
    assert np.abs(total - dense(operator, n_modes)).max() < 1e-6
    assert dec.verify(operator) == pytest.approx(dec.lower_bound, abs=1e-8)
    distance = lowest(operator, n_modes, electrons) - dec.lower_bound
    assert distance >= 0
    return distance


def with_adjoint(operator):
    return operator + of.hermitian_conjugated(operator)


def up_then_down(operator):
    return of.reorder(operator, of.up_then_down)


FLUX = ofs.to_fermion_operator(ring(3, 4.0, None, 1.0))
RASHBA = FLUX + with_adjoint(Op("0^ 3", 0.4j) + Op("3^ 4", 0.3))
PAIRING = RASHBA + with_adjoint(Op("0 1", 0.2 + 0.3j) + Op("2 3", 0.1j))
ODD = with_adjoint(Op("0^ 1", 1j) + Op("1^ 2", 1.0) + Op("2^ 0", 1.0)) + Op("0^ 0 1^ 1", 2.0)


@pytest.mark.parametrize("algebra", ["dqg", pytest.param("dqg+t1+t2'", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("operator", "n_modes", "electrons"),
    [(FLUX, 6, 2), (RASHBA, 6, 2), (ODD, 3, 2), (ODD, 3, None)],
)
def test_named_algebras(operator, n_modes, electrons, algebra):
    assert check(operator, ofs.decompose(operator, algebra, electrons), n_modes, electrons) < 1e-4


@pytest.mark.slow
def test_complex_pairing_gains_from_cubic_generators():
    weak, strong = (check(PAIRING, ofs.decompose(PAIRING, name), 6) for name in ("dqg", "dqg+t2"))
    assert strong < min(1e-3, weak + 1e-5)


@pytest.mark.filterwarnings("ignore:not converged")
@pytest.mark.parametrize("max_cycle", [1, 30])
@pytest.mark.parametrize(("operator", "algebra"), [(FLUX, "d"), (PAIRING, "dqg"), (RASHBA, "dg")])
def test_a_stopped_run_has_an_exact_identity(operator, algebra, max_cycle):
    check(operator, ofs.decompose(operator, algebra, solver="admm", max_cycle=max_cycle), 6)


@pytest.mark.slow
def test_spin_orbit_coupling_has_the_low_rank_method():
    dec = ofs.decompose(RASHBA, "dqg+t2", 3, conv_tol=1e-4, solver="lowrank")
    assert check(RASHBA, dec, 6, 3) < 1e-3


def test_custom_generators_may_be_complex():
    hop = with_adjoint(Op("0^ 1", np.exp(0.4j)))
    bonding = Op("0^", np.exp(0.4j)) - Op("1^")
    dec = ofs.decompose(hop, [[bonding], [Op("0") + Op("1", np.exp(0.4j))], [Op(())]])
    assert check(hop, dec, 2) < 1e-5


def test_a_custom_constraint_may_be_complex():
    empty = Op("0") + Op("1", 1j)
    hop, singles = with_adjoint(Op("0^ 1", -1j)), [[Op("0"), Op("1")], [Op("0^"), Op("1^")]]
    dec = ofs.decompose(hop, singles, ideal=[(empty, [Op("0^"), Op("1^")])])
    assert dec.lower_bound == pytest.approx(0.0, abs=1e-5) and lowest(hop, 2) == pytest.approx(-1)


@pytest.mark.parametrize("convert", [of.get_interaction_operator, of.jordan_wigner, up_then_down])
def test_other_forms_of_one_operator(convert):
    other = convert(FLUX)
    dec = ofs.decompose(other, n_electrons=2)
    assert dec.lower_bound == pytest.approx(lowest(FLUX, 6, 2), abs=1e-5)
    assert dec.verify(other) == pytest.approx(dec.lower_bound, abs=1e-8)


def test_plane_waves_around_nuclei_off_the_centre():
    geometry = [("H", (0.13,)), ("H", (0.81,))]
    operator = of.plane_wave_hamiltonian(of.Grid(1, 3, 3.0), geometry, spinless=False)
    assert any(complex(value).imag for value in operator.terms.values())
    assert check(operator, ofs.decompose(operator, n_electrons=2), 6, 2) < 1e-4


@pytest.mark.parametrize("ham", [complex_hamiltonian(3, (1, 1), 0), spinor_hamiltonian(6, 2, 0)])
def test_a_certificate_of_the_core_gives_generators(ham):
    operator = ofs.to_fermion_operator(ham)
    np.testing.assert_allclose(
        dense(ofs.to_interaction_operator(ham), 6), dense(operator, 6), atol=1e-7
    )
    assert check(operator, ofs.from_certificate(solve(ham, sector="n").certificate), 6, 2) < 1e-4


def test_an_interval_for_a_current():
    current = with_adjoint(Op("2^ 0", 1j * np.exp(1j / 3)) + Op("3^ 1", 1j * np.exp(1j / 3)))
    states = [k for k in range(64) if k.bit_count() == 2]
    ground = np.linalg.eigh(dense(FLUX, 6)[np.ix_(states, states)])[1][:, 0]
    exact = np.vdot(ground, dense(current, 6)[np.ix_(states, states)] @ ground).real
    found = ofs.bound_expectation(FLUX, current, "fci", n_electrons=2)
    assert abs(exact) > 0.05 and exact - 0.01 < found.lower <= exact <= found.upper < exact + 0.01


def test_costs_are_refused_by_name():
    with pytest.raises(RepresentationError, match="no circuit is known"):
        ofs.estimate_cost(ofs.decompose(FLUX, n_electrons=2), 0.0)
    for price in (ofs.compare_costs, ofs.fit_dfthc, ofs.estimate_resources):
        with pytest.raises(RepresentationError, match="needs real integrals"):
            price(FLUX, n_electrons=2)
    with pytest.raises(RepresentationError, match="'spin-free' needs real"):
        ofs.decompose(RASHBA, "spin-free", 2)
