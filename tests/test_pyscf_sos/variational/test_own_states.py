"""CI vectors and block2 states of the user's own, as upper bounds."""

import subprocess
import sys

import numpy as np
import pytest
from oracles import WATER, chain, mean_field
from pyscf import fci

from pyscf_sos import TrialState, bound_gap, bracket
from pyscf_sos.variational import selected_ci


@pytest.fixture(scope="module")
def mf():
    return mean_field(WATER, symmetry=True)


@pytest.fixture(scope="module")
def ham(mf):
    return mf.SOS(6, 8).get_hamiltonian()


def upper(ham, state, **options):
    found = bracket(ham, state, algebra="d", max_cycle=1, **options)
    assert not found.assumed and found.witness.method == "state"
    return found.upper


def test_a_casci_vector(mf, ham):
    mc = mf.CASCI(6, 8).run()
    for vector in (mc.ci, 3 * mc.ci.ravel()):
        assert upper(ham, vector) == pytest.approx(mc.e_tot, abs=1e-9)


def test_a_smaller_active_space(mf, ham):
    mc = mf.CASCI(3, 4).run()
    assert upper(ham, TrialState(mc.ci, range(5), core=2)) == pytest.approx(mc.e_tot, abs=1e-9)
    assert mf.SOS(6, 8).bracket(mc).upper == pytest.approx(mc.e_tot, abs=1e-9)
    optimised = mf.CASSCF(3, 4).run()
    assert mf.SOS().bracket(optimised).upper == pytest.approx(optimised.e_tot, abs=1e-8)
    with pytest.raises(ValueError, match="not orthonormal ones of this active space"):
        mf.SOS(4, 6).bracket(optimised)


def test_a_lower_triplet_is_projected_out(mf, ham):
    solver = fci.direct_spin1_symm.FCI().set(orbsym=ham.orbsym, wfnsym=2)
    energies, (triplet, singlet) = solver.kernel(ham.h1, ham.eri, 6, 8, ecore=ham.ecore, nroots=2)
    ground = mf.CASCI(6, 8).run().ci
    assert upper(ham, singlet + triplet + ground, wfnsym="B1") == pytest.approx(
        energies[1], abs=1e-8
    )
    with pytest.raises(ValueError, match="next to no part with S = 0 and irrep B1"):
        upper(ham, triplet, wfnsym="B1")


@pytest.mark.parametrize("nelec", [(4, 4), (3, 4)])
def test_a_selected_ci_vector(nelec, monkeypatch):
    ham = mean_field(chain(8)).SOS().get_hamiltonian()
    ham.nelec, about = nelec, (ham.h1, ham.eri, 8, nelec)
    exact = fci.direct_spin1.kernel(*about, ecore=ham.ecore)[0]
    solver = fci.SCI().set(select_cutoff=5e-3, ci_coeff_cutoff=5e-3)
    energy, vector = solver.kernel(*about, ecore=ham.ecore)
    complete = fci.selected_ci.to_fci(vector, 8, nelec)
    assert vector.size < complete.size and exact + 1e-6 < energy
    assert upper(ham, vector, sector="sz") == pytest.approx(energy, abs=1e-9)
    assert (pure := upper(ham, vector)) == pytest.approx(upper(ham, complete), abs=1e-9)
    monkeypatch.setattr(selected_ci, "_MOST_ENTRIES", 0)
    assert exact < pure < energy < upper(ham, vector)


def test_two_vectors_bound_the_second_state(ham):
    solver = fci.addons.fix_spin(fci.direct_spin1.FCI(), ss=0)
    energies, vectors = solver.kernel(ham.h1, ham.eri, 6, 8, ecore=ham.ecore, nroots=2)
    assert upper(ham, vectors, root=1) == pytest.approx(energies[1], abs=1e-7)
    gap = bound_gap(ham, ham, (vectors[0], vectors), root=(0, 1), algebra="d", max_cycle=1)
    assert gap.b.upper - gap.a.upper == pytest.approx(energies[1] - energies[0], abs=1e-7)


@pytest.mark.parametrize(
    ("state", "options", "complaint"),
    [
        (np.ones((6, 6)), {}, r"shape \(6, 6\).*need \(15, 15\)"),
        (np.zeros((15, 15)), {}, "is zero"),
        (np.full((15, 15), np.nan), {}, "the CI vector"),
        (np.full((15, 15), np.nan), {}, "not finite"),
        (np.ones((15, 15)), {"root": 1}, "two states"),
        (TrialState(np.ones((15, 15)), [0, 1, 2, 3, 4, 6]), {}, "indices from 0 to 5"),
        (TrialState(np.ones((15, 15)), np.ones((6, 6))), {}, "not orthonormal"),
        (TrialState(np.ones((1, 1)), core=5), {}, "cannot have nelec"),
        ([], {}, "a state or an energy"),
    ],
)
def test_a_wrong_state_is_refused_before_the_solve(ham, state, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        bracket(ham, state, callback=pytest.fail, **options)


BLOCK2 = """
import sys
import numpy as np
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
from pyscf import gto
from pyscf_sos import TrialState, bracket

atoms, kind, spin = [("H", (0, 0, k)) for k in range(7)], sys.argv[2], int(sys.argv[3])
ham = gto.M(atom=atoms[: 6 + spin % 2], spin=spin, verbose=0).RHF().SOS().get_hamiltonian()
driver = DMRGDriver(scratch=sys.argv[1], symm_type=getattr(SymmetryTypes, kind), n_threads=1)
for embedding, sweeps, order in ((True, 4, None), (False, 5, np.roll(range(ham.norb), 2))):
    driver.initialize_system(ham.norb, sum(ham.nelec), spin, singlet_embedding=embedding)
    mpo = driver.get_qc_mpo(ham.h1, ham.eri, ham.ecore, reorder=order, iprint=0)
    mps = driver.get_random_mps(f"own{sweeps}", 10)
    driver.dmrg(mpo, mps, n_sweeps=sweeps, tol=0, iprint=0)
    state = mps if order is None else TrialState(mps, driver.reorder_idx)
    found = bracket(ham, state, algebra="d", max_cycle=1, sector="spin" if kind == "SU2" else "sz")
    print(found.upper - driver.expectation(mps, mpo, mps))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "spin"), [("SU2", 0), ("SU2", 1), ("SU2", 2), ("SZ", 1)])
def test_a_block2_state(kind, spin, tmp_path):
    pytest.importorskip("pyblock2")
    command = [sys.executable, "-c", BLOCK2, tmp_path, kind, str(spin)]
    excesses = list(map(float, subprocess.check_output(command, text=True).split()))
    assert len(excesses) == 2 and all(0 < excess < 1e-7 for excess in excesses)
