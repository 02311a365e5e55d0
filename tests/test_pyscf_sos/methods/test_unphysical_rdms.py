"""The warning that relaxed RDMs are far from those of any state."""

import io
from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from oracles import WATER, chain, mean_field
from pyscf import fci, mcscf
from scipy.stats import ortho_group

from pyscf_sos import SOSSolver
from pyscf_sos.estimates.representability import three_index_violation
from pyscf_sos.methods import state_warnings

WARNING = "far from N-representable"


def annihilator(mode, count):
    return reduce(
        np.kron, [np.diag([1, -1])] * mode + [np.eye(2, k=1), np.eye(2 ** (count - mode - 1))]
    )


def rdms_and_lowest_eigenvalues(density, norb):
    """Of an operator on Fock space that need not be positive, with T1 and T2 formed whole."""
    modes = range(2 * norb)
    a = np.array([annihilator(p, 2 * norb) for p in modes])
    dm1 = np.einsum("pji,qjk,ki->pq", a, a, density)
    pairs = np.einsum("sij,qjk->qsik", a, a)
    dm2 = np.einsum("prji,qsjk,ki->pqrs", pairs, pairs, density, optimize=True)
    up, down = slice(0, None, 2), slice(1, None, 2)
    rdms = (
        (dm1[up, up], dm1[down, down]),
        [dm2[s, s, t, t] for s, t in ((up, up), (up, down), (down, down))],
    )
    t1 = [a[k] @ a[i] @ a[j] for k, i, j in combinations(modes, 3)]
    t2 = [a[k].T @ a[i] @ a[j] for k in modes for i, j in combinations(modes, 2)]
    blocks = (
        np.tensordot(o, o @ density + density @ o, ((1, 2), (1, 2)))
        for o in map(np.array, (t1, t2))
    )
    return rdms, [np.linalg.eigvalsh(block)[0] for block in blocks]


def test_the_violation_against_whole_matrices():
    counts = [
        ((state & 0b101010).bit_count(), (state & 0b010101).bit_count()) for state in range(64)
    ]
    conserving = np.array([[first == second for first in counts] for second in counts])
    decisive = set()
    for seed in range(8):
        noise = np.random.default_rng(seed).standard_normal((64, 64)) * conserving
        density = np.eye(64) / 64 + (noise + noise.T) * (1 - np.eye(64)) / 16
        if seed == 0:  # three electrons that avoid each other in pairs, which T1 forbids
            occupied = (np.arange(64)[:, None] >> np.arange(3) & 1).sum(axis=1)
            density = np.diag(np.where(occupied % 3, 1 / 24, -1 / 16))
        rdms, lowest = rdms_and_lowest_eigenvalues(density, 3)
        assert three_index_violation(*rdms) == pytest.approx(-min(lowest), abs=1e-6)
        decisive.add(np.argmin(lowest))
    assert decisive == {0, 1}


@pytest.mark.parametrize(("norb", "nelec"), [(1, (1, 0)), (2, (2, 2)), (5, (3, 2)), (14, (2, 1))])
def test_a_wave_function_violates_nothing(norb, nelec):
    shape = [fci.cistring.num_strings(norb, count) for count in nelec]
    vector = np.random.default_rng(0).standard_normal(shape)
    rdms = fci.direct_spin1.make_rdm12s(vector / np.linalg.norm(vector), norb, nelec)
    assert three_index_violation(*rdms) < 1e-10


@pytest.fixture(scope="module")
def stretched():
    return mean_field(chain(6, 1.8), symmetry=True)


def test_idle_orbitals_do_not_hide_a_violation(stretched):
    rdms = stretched.SOS().run().ci.make_rdm12s()
    mixed = ortho_group.rvs(16, random_state=0)[:6]
    dm1s = [mixed.T @ dm1 @ mixed for dm1 in rdms[0]]
    dm2s = [np.einsum("pqrs,pi,qj,rk,sl", dm2, *[mixed] * 4, optimize=True) for dm2 in rdms[1]]
    assert three_index_violation(dm1s, dm2s) == pytest.approx(three_index_violation(*rdms), rel=0.1)


def log_of(mc, verbose=2, **options):
    mc.fcisolver = SOSSolver(mc.mol, conv_tol=1e-5, **options)
    mc.verbose, mc.stdout = mc.fcisolver.verbose, mc.fcisolver.stdout = verbose, io.StringIO()
    return mc.run().stdout.getvalue()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_casscf_warns_once_after_its_last_step():
    mf = mean_field("N 0 0 0; N 0 0 1.6", "6-31g", symmetry="D2h")
    log = log_of(mcscf.CASSCF(mf, 6, 6).set(conv_tol=1e-5, natorb=True), verbose=4)
    assert log.count(WARNING) == 1 and log.index(WARNING) > log.rindex("macro iter") > 0
    assert all(word in log for word in ("energy differences", "charges", "dqg+t1+t2'", "bound_gap"))


def test_a_scanner_warns_once_while_it_applies(stretched):
    mc = mcscf.CASCI(stretched, 6, 6)
    assert log_of(mc).count(WARNING) == 1
    scanner = mc.as_scanner()
    for spacing, count in ((1.7, 1), (0.6, 1), (1.8, 2)):
        scanner(stretched.mol.set_geom_(chain(6, spacing), inplace=False))
        assert mc.stdout.getvalue().count(WARNING) == count


@pytest.mark.parametrize(("atom", "spin", "nelecas"), [(WATER, 0, 8), ("O 0 0 0; H 0 0 1", 1, 7)])
def test_benign_molecules_get_no_warning(atom, spin, nelecas):
    mf = mean_field(atom, "6-31g", spin=spin, symmetry=True)
    assert WARNING not in log_of(mcscf.CASCI(mf, 6, nelecas))


def test_nothing_is_computed_for_a_quiet_log_or_with_t2(stretched, monkeypatch):
    calls = []
    monkeypatch.setattr(state_warnings, "three_index_violation", lambda *_: calls.append(1) or 0)
    log_of(mcscf.CASCI(stretched, 4, 4), verbose=0)
    log_of(mcscf.CASCI(stretched, 4, 4), algebra="dqg+t2")
    assert not calls
    log_of(mcscf.CASSCF(stretched, 4, 4).set(conv_tol=1e-5))
    assert len(calls) == 1
