"""Upper bounds, brackets, gaps and intervals for complex Hamiltonians and spinors."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from complex_models import (
    complex_hamiltonian,
    lowest_energy,
    randomly_turned,
    ring,
    spinor_hamiltonian,
)
from oracles import (
    WATER,
    exact_energy,
    exact_range,
    hamiltonian_matrix,
    ladder,
    molecular_hamiltonian,
    random_hamiltonian,
)
from scipy.stats import unitary_group

import pyscf_sos
from pyscf_sos import Hamiltonian, VerificationError, bound_expectation, bound_gap, bracket
from pyscf_sos.proofs.witness import Determinants, Witness
from pyscf_sos.variational.upper import UpperBounds
from pyscf_sos.verifier import certify_witness


def upper(ham, sector, method, **options):
    return UpperBounds(ham, sector, **options).find(method)


@pytest.mark.parametrize("nelec", [(1, 1), (2, 1), (1, 2), (2, 2), (3, 1), (2, 0)])
def test_fci_is_exact(nelec):
    for sector in ("spin", "sz", "n", "fock"):
        ham = complex_hamiltonian(3, nelec, 3, spin_dependent=sector in ("sz", "n"))
        found, exact = upper(ham, sector, "fci").upper_bound, exact_energy(ham, sector)
        assert exact <= found < exact + 1e-8


@pytest.mark.parametrize("electrons", range(7))
def test_fci_is_exact_for_spinors(electrons):
    ham, sector = spinor_hamiltonian(6, electrons, 1), "n" if electrons else "fock"
    exact = exact_energy(ham, sector)
    assert exact <= upper(ham, sector, "fci").upper_bound < exact + 1e-8


@pytest.mark.parametrize("method", ["ci", pytest.param("dmrg", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["singlet", "doublet", "sz", "spinors"])
def test_the_other_methods_have_complex_amplitudes(method, kind):
    if method == "dmrg":
        pytest.importorskip("pyblock2")
    ham = complex_hamiltonian(5, (3, 2) if kind == "doublet" else (2, 2), 2)
    ham = spinor_hamiltonian(8, 3, 2) if kind == "spinors" else ham
    sector = {"sz": "sz", "spinors": "n"}.get(kind, "spin")
    exact = upper(ham, sector, "fci").upper_bound
    assert lowest_energy(ham) <= exact
    assert upper(ham, sector, method).upper_bound == pytest.approx(exact, abs=1e-5)


BLOCK2 = """
import sys
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
from pyscf_sos import Hamiltonian, bracket

ham = Hamiltonian.from_fcidump(sys.argv[1] + "/FCIDUMP")
driver = DMRGDriver(scratch=sys.argv[1], symm_type=SymmetryTypes.SU2 | SymmetryTypes.CPX)
driver.initialize_system(ham.norb, sum(ham.nelec), 0)
mpo, mps = driver.get_qc_mpo(ham.h1, ham.eri, ham.ecore, iprint=0), driver.get_random_mps("own")
energy = driver.dmrg(mpo, mps, iprint=0)
print(bracket(ham, mps, algebra="d", max_cycle=1).upper - energy)
"""


@pytest.mark.slow
def test_a_complex_block2_state_is_a_witness(tmp_path):
    pytest.importorskip("pyblock2")
    complex_hamiltonian(5, (2, 2), 2).to_fcidump(tmp_path / "FCIDUMP")
    assert 0 < float(subprocess.check_output([sys.executable, "-c", BLOCK2, tmp_path])) < 1e-7


@pytest.mark.parametrize("method", ["fci", "ci"])
def test_real_methods_serve_where_orbitals_make_the_integrals_real(method):
    real = molecular_hamiltonian(WATER)
    found = upper(randomly_turned(real), "spin", method, max_memory=2000)
    assert found.upper_bound == pytest.approx(upper(real, "spin", "fci").upper_bound, abs=1e-7)
    assert found.states[0].coefficients.dtype == float


@pytest.mark.parametrize("seed", range(6))
def test_a_witness_proves_the_energy_of_its_state(seed):
    rng, ham = np.random.default_rng(seed), complex_hamiltonian(3, (2, 1), seed, True)
    ham = random_hamiltonian(3, (2, 1), seed) if seed % 3 == 0 else ham
    orbitals = unitary_group.rvs(3, 2, random_state=seed)
    coefficients = rng.standard_normal((1, 9, 2)) @ [1, 1j * (seed % 2)]
    alpha, beta = ~np.eye(3, dtype=bool), np.eye(3, dtype=bool)
    amplitudes = coefficients if seed % 2 else coefficients.real.copy()
    state = Determinants(alpha=alpha, beta=beta, coefficients=amplitudes, orbitals=orbitals)
    draft = Witness(sector="sz", nelec=(2, 1), norb=3, upper_bound=np.inf, states=(state,))

    vector = 0
    for value, (up, down) in zip(coefficients[0], np.ndindex(3, 3)):
        filled = [(0, p) for p in np.flatnonzero(alpha[up])] + [(1, down)]
        term = np.eye(64)[0]
        for spin, j in reversed(filled):
            term = sum(orbitals[spin, p, j] * (ladder(3, 2 * p + spin, 1) @ term) for p in range(3))
        vector = vector + value * term
    energy = np.vdot(vector, hamiltonian_matrix(ham) @ vector).real / np.vdot(vector, vector).real
    assert energy - 1e-13 <= certify_witness(draft, ham).upper_bound < energy + 1e-9


@pytest.mark.parametrize("kind", ["complex", "spinors"])
def test_a_bracket_and_a_gap_come_back_from_their_files(kind, tmp_path):
    if kind == "complex":
        a, b, sector = complex_hamiltonian(3, (1, 1), 0), complex_hamiltonian(3, (2, 0), 0), "spin"
    else:
        a, b, sector = spinor_hamiltonian(6, 2, 0), spinor_hamiltonian(6, 3, 0), "n"
    exact = exact_energy(a, sector)
    found, gap = bracket(a, sector=sector), bound_gap(a, b, sector=sector)
    assert found.lower <= exact <= found.upper < found.lower + 1e-4
    assert gap.lower <= exact_energy(b, sector) - exact <= gap.upper
    for proof in (found, gap):
        proof.save(tmp_path / "proof.h5")
        proven = pyscf_sos.load(tmp_path / "proof.h5").verify()
        assert (proven.lower, proven.upper) == pytest.approx((proof.lower, proof.upper), abs=1e-9)


def test_a_conjugated_witness_is_refused():
    ham = complex_hamiltonian(3, (1, 1), 0)
    witness = upper(ham, "spin", "fci")
    (state,) = witness.states
    wrong = replace(witness, states=(replace(state, coefficients=state.coefficients.conj()),))
    with pytest.raises(VerificationError, match="proves only"):
        wrong.verify(ham)


@pytest.mark.parametrize("kind", ["complex", "unrestricted", "real", "spinors"])
def test_an_interval_holds_a_complex_operator(kind, tmp_path):
    ham, sector = {
        "complex": (complex_hamiltonian(3, (1, 1), 1), "spin"),
        "unrestricted": (complex_hamiltonian(3, (2, 1), 1, spin_dependent=True), "sz"),
        "real": (random_hamiltonian(3, (2, 1), 1), "spin"),
        "spinors": (spinor_hamiltonian(6, 2, 1), "n"),
    }[kind]
    operator = spinor_hamiltonian(6, 2, 9) if ham.spinors else complex_hamiltonian(3, None, 9)
    found = bound_expectation(ham, operator, "fci", sector=sector, conv_tol=1e-6)
    low, high = exact_range(ham, hamiltonian_matrix(operator), sector, found.ceiling)
    assert low - 0.05 < found.lower <= low <= high <= found.upper < high + 0.05
    found.save(tmp_path / "interval.h5")
    proven = pyscf_sos.load(tmp_path / "interval.h5").verify()
    assert (proven.lower, proven.upper) == pytest.approx((found.lower, found.upper), abs=1e-9)


def test_stationarity_forbids_a_net_flow_of_charge():
    """``i [H, n_0]`` vanishes in every eigenstate, however high the ceiling."""
    ham = complex_hamiltonian(3, (2, 1), 5)
    counts = np.eye(3)[0]
    change = counts - counts[:, None]
    flow = Hamiltonian(1j * change * ham.h1, 1j * np.add.outer(change, change) * ham.eri)
    found = bound_expectation(ham, flow, exact_energy(ham, "spin") + 1.0, conv_tol=1e-6)
    assert -1e-3 < found.lower <= 0 <= found.upper < 1e-3


@pytest.mark.parametrize("on_momenta", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_current_of_a_ring_is_the_slope_of_its_energy(on_momenta, request):
    if on_momenta:
        request.getfixturevalue("any_size")
    flux, step = 0.7, 1e-4
    ham, below, above = (ring(5, 2.0, (2, 2), flux + change) for change in (0, -step, step))
    slope = (lowest_energy(above) - lowest_energy(below)) / (2 * step)
    current = (above.h1 - below.h1) / (2 * step)
    found = bound_expectation(ham, current, "fci", "dqg+t2", "sz", max_cycle=1500)
    assert slope - 0.02 < found.lower <= slope + 1e-8 and slope - 1e-8 <= found.upper < slope + 0.02
    assert found.verify(ham, current).lower == pytest.approx(found.lower, abs=1e-9)
