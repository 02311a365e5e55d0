"""Upper bounds for an irrep and for the second state, against dense matrices and PySCF's FCI."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from oracles import SECTORS, WATER, constraint_matrices, hamiltonian_matrix, mean_field
from pyscf import fci
from scipy import linalg

from pyscf_sos import Certificate, ContradictionError, Hamiltonian, MemoryLimitError, bracket, solve
from pyscf_sos.certificate import Target
from pyscf_sos.variational import truncated
from pyscf_sos.variational.bracket import check_order
from pyscf_sos.variational.integrals import ScaledIntegrals
from pyscf_sos.variational.ritz import highest_ritz_value
from pyscf_sos.variational.upper import UpperBounds, upper_bound

pytestmark = pytest.mark.filterwarnings("error:the upper bound goes without")


def symmetric(orbsym, nelec, seed, spin_dependent=False, breaking=0.0):
    """Random four-fold integrals, with those that ``orbsym`` forbids scaled by ``breaking``."""
    rng, n = np.random.default_rng(seed), len(orbsym)
    h1, eri = rng.standard_normal((2, n, n)), 0.2 * rng.standard_normal((3, n, n, n, n))
    h1, eri = h1 + h1.transpose(0, 2, 1), eri + eri.transpose(0, 2, 1, 4, 3)
    eri[::2] += eri[::2].transpose(0, 3, 4, 1, 2).copy()
    eri += np.einsum("pq,rs->pqrs", np.eye(n), np.eye(n)) * np.eye(n)[:, None, :, None]
    pairs = np.bitwise_xor.outer(orbsym, orbsym)
    h1 *= np.where(pairs == 0, 1, breaking)
    eri *= np.where(np.equal.outer(pairs, pairs), 1, breaking)
    ham = Hamiltonian(*((h1, eri) if spin_dependent else (h1[0], eri[0])), 0.3, nelec)
    ham.orbsym = np.array(orbsym)
    return ham


def spectra(ham, sector):
    """The eigenvalues within each irrep, and for ``None`` over all of them."""
    matrix, constraints = hamiltonian_matrix(ham), constraint_matrices(ham.norb, ham.nelec)
    modes = [[0, irrep] for irrep in np.repeat(ham.orbsym, 2)]
    irreps = reduce(np.bitwise_xor.outer, modes).ravel()
    inside = np.ones(len(matrix), dtype=bool)
    for name in {"fock": [], "n": ["N"]}.get(sector, ["Na", "Nb"]):
        inside &= constraints[name].diagonal() == 0
    found = {}
    for irrep in [None, *range(8)]:
        basis = np.eye(len(matrix))[:, inside if irrep is None else inside & (irreps == irrep)]
        if sector == "spin" and basis.size:
            ladder = constraints["S+" if ham.nelec[0] >= ham.nelec[1] else "S-"]
            basis = basis @ linalg.null_space(ladder @ basis)
        found[irrep] = np.linalg.eigvalsh(basis.T @ matrix @ basis)
    return found


def target(ham, irrep, root=0):
    orbsym = () if irrep is None else tuple(map(int, ham.orbsym))
    return Target(root=root, irrep=irrep, orbsym=orbsym)


def levels(ham, sector):
    for (irrep, energies), root in product(spectra(ham, sector).items(), (0, 1)):
        yield target(ham, irrep, root), energies[root] if root < len(energies) else None


def random_case(sector, seed, norb=4):
    rng = np.random.default_rng([seed, SECTORS.index(sector)])
    orbsym = rng.integers(0, 2 ** (1 + seed % 3), norb).tolist()
    nelec = tuple(rng.integers(seed < 4, norb + (seed >= 4), 2).tolist())
    return symmetric(orbsym, nelec, seed, spin_dependent=sector != "spin" and seed % 2 == 1)


SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 5))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sector", SECTORS)
def test_fci_gives_each_level_and_refuses_those_that_do_not_exist(sector, seed):
    ham = random_case(sector, seed)
    for state, exact in levels(ham, sector):
        if exact is None:
            with pytest.raises(ValueError, match="no such state"):
                UpperBounds(ham, sector, 50, 1000, state).first_method("auto")
        else:
            found = upper_bound(ham, sector, "auto", 50, 1000, state)
            assert exact - 1e-13 <= found < exact + 1e-8  # the reference has its own rounding


@pytest.mark.parametrize("most", [1, 100])
@pytest.mark.parametrize(
    ("sector", "seed"),
    [
        ("spin", 1),
        ("spin", 2),
        ("sz", 1),
        pytest.param("n", 0, marks=pytest.mark.slow),
        pytest.param("fock", 0, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_truncated_ci_is_variational_for_each_level(sector, seed, most, monkeypatch):
    monkeypatch.setattr(truncated, "_MOST_DETERMINANTS", most)
    ham = random_case(sector, seed)
    slack = 1e-8 if most == 100 and sector != "fock" else np.inf
    for state, exact in levels(ham, sector):
        if exact is not None:
            assert exact <= upper_bound(ham, sector, "ci", 0, 1000, state) < exact + slack


@pytest.mark.parametrize("method", ["fci", "ci"])
def test_states_stay_in_their_irrep_when_the_integrals_break_it(method):
    ham = symmetric([0, 1, 0, 1], (2, 2), 3, breaking=0.5)
    exact_levels = spectra(ham, "spin")
    for irrep, root in product((0, 1), (0, 1)):
        state, exact = target(ham, irrep, root), exact_levels[irrep][root]
        assert exact <= upper_bound(ham, "spin", method, 0, 1000, state) < exact + 1e-8


def test_the_coupling_of_degenerate_irreps_is_charged():
    """Each irrep has a state at −1, and a coupling that passes for noise splits them."""
    h1 = np.array([[-1, 1e-10, 0], [1e-10, -1, 0], [0, 0, 2]])
    ham = Hamiltonian(
        h1, np.zeros((3,) * 4) + 0.1 * np.einsum("pq,rs", *[np.eye(3)] * 2), 0, (1, 0)
    )
    assert -1 + 1e-10 <= upper_bound(ham, "spin", "ci", 0, 1000, Target(root=1)) < -1 + 1e-8


def test_orbitals_that_mix_irreps_are_refused():
    integrals = ScaledIntegrals.of(symmetric([0, 1], (1, 1), 0), (0, 1))
    with pytest.raises(RuntimeError, match="mix irreps"):
        integrals.rotated(np.array([[0.8, 0.6], [-0.6, 0.8]]))


def test_the_ritz_value_takes_the_overlap():
    energies, states = np.diag([-1.0, 2.0, 5.0]), np.array([[3.0, 0, 0], [1.0, 0.1, 0]])
    found = highest_ritz_value(states @ energies @ states.T, states @ states.T)
    assert 2 <= found < 2 + 1e-7
    with pytest.raises(RuntimeError, match="the same as the first"):
        highest_ritz_value(np.ones((2, 2)), np.ones((2, 2)))


def pyscf_levels(ham, irrep):
    """The two lowest of the spin, from all of PySCF's matrix in the irrep."""
    n, nelec = ham.norb, ham.nelec
    size = fci.cistring.num_strings(n, nelec[0]) * fci.cistring.num_strings(n, nelec[1])
    order, matrix = fci.direct_spin1.pspace(ham.h1, ham.eri, n, nelec, np=size)
    strings = [ham.orbsym[fci.cistring.gen_occslst(range(n), k)] for k in nelec]
    irreps = np.bitwise_xor.outer(*(np.bitwise_xor.reduce(s, axis=1) for s in strings)).ravel()
    kept = np.ones(size, dtype=bool) if irrep is None else irreps[order] == irrep
    energies, vectors = np.linalg.eigh(matrix[np.ix_(kept, kept)])
    found, full = [], np.zeros(size)
    for energy, vector in zip(energies, vectors.T):
        full[order[kept]] = vector
        if abs(fci.spin_square(full, n, nelec)[1] - abs(nelec[0] - nelec[1]) - 1) < 1e-6:
            found.append(energy + ham.ecore)
        if len(found) == 2:
            break
    return found


def water(nelec=(4, 4)):
    return mean_field(WATER, symmetry=True).SOS(6, nelec, ncore=1).get_hamiltonian()


@pytest.mark.parametrize("irrep", [None, 0, 2])
def test_the_open_shell_singlets_of_water_lie_above_its_triplets(irrep):
    ham = water()
    for root, exact in enumerate(pyscf_levels(ham, irrep)):
        for method in ("fci", "ci"):
            found = upper_bound(ham, "spin", method, 0, 1000, target(ham, irrep, root))
            assert exact - 1e-12 <= found < exact + 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nelec", "sector", "irrep", "root"),
    [
        ((4, 4), "spin", 2, 0),
        ((4, 4), "spin", 0, 1),
        ((4, 4), "spin", None, 1),
        ((4, 3), "spin", 3, 1),
        ((5, 3), "sz", 1, 0),
    ],
)
def test_dmrg_for_water(nelec, sector, irrep, root):
    pytest.importorskip("pyblock2")
    ham = water()
    ham.nelec = nelec
    exact, state = pyscf_levels(ham, irrep)[root], target(ham, irrep, root)
    ham.orbsym = None  # without an irrep, the symmetry has to be found
    assert exact - 1e-12 <= upper_bound(ham, sector, "dmrg", 64, 1000, state) < exact + 1e-6


@pytest.mark.slow
def test_dmrg_reaches_all_of_an_irrep_from_its_start():
    pytest.importorskip("pyblock2")
    ham = symmetric([0, 1, 3, 4, 6, 2, 0], (2, 3), 17)
    exact, found = (
        upper_bound(ham, "spin", m, 64, 1000, target(ham, 3, 1)) for m in ("fci", "dmrg")
    )
    assert exact - 1e-10 <= found < exact + 1e-6


@pytest.mark.slow
def test_two_poor_dmrg_states_still_bound_the_second_eigenvalue():
    pytest.importorskip("pyblock2")
    ham = water()
    exact = pyscf_levels(ham, 0)[1]
    assert exact + 1e-6 < upper_bound(ham, "spin", "dmrg", 3, 1000, target(ham, 0, 1))


def test_a_symmetric_ground_state_keeps_cisd(monkeypatch):
    monkeypatch.setattr(truncated, "_MOST_DETERMINANTS", 100)
    mf = mean_field(WATER, "6-31g", symmetry=True)
    ham = mf.SOS().get_hamiltonian()
    found = upper_bound(ham, "spin", "ci", 0, 1000, target(ham, 0))
    assert found == pytest.approx(mf.CISD().run().e_tot, abs=1e-6)


def test_auto_needs_less_memory_than_the_solve():
    ham = mean_field(WATER, "6-31g", symmetry=True).SOS().get_hamiltonian()
    with pytest.raises(MemoryLimitError):
        solve(ham, algebra="d", wfnsym="B1", max_memory=10)
    found = UpperBounds(ham, "spin", 250, 10, target(ham, 2)).find("auto")
    assert found.method == "ci" and 0.2 < found.upper_bound - mean_field(WATER, "6-31g").e_tot < 0.4


@pytest.mark.parametrize("state", [{"wfnsym": "B1"}, {"root": 1}, {"wfnsym": "A1", "root": 1}])
def test_brackets_of_named_states(state):
    ham = mean_field(WATER, symmetry=True).SOS(4, 4).get_hamiltonian()
    exact = pyscf_levels(ham, {"B1": 2, "A1": 0, None: None}[state.get("wfnsym")])
    exact, found = exact[state.get("root", 0)], bracket(ham, **state)
    assert pyscf_levels(ham, None)[0] + 0.1 < found.lower <= exact <= found.upper < exact + 1e-8
    certificate = solve(ham, **state).certificate
    assert bracket(ham, certificate=certificate) == pytest.approx(found, abs=1e-8)
    with pytest.raises(TypeError, match="the certificate replaces that"):
        bracket(ham, certificate=certificate, **state)


def test_a_contradiction_names_the_state():
    ham = symmetric([0, 2], (1, 1), 0)
    state = Target(root=1, irrep=2, orbsym=(0, 2), group="C2v")
    with pytest.raises(ContradictionError, match=r"\(root 1\).*irrep B1 of C2v in sector 'sz'"):
        check_order(ham, "sz", 1.0, 0.0, state)


def test_a_certificate_for_other_orbitals_is_refused():
    state = Target(irrep=1, orbsym=(0, 1, 1))
    certificate = Certificate("dqg", "spin", (1, 1), 3, 0.0, 0.0, (), target=state)
    with pytest.raises(ValueError, match="3 orbitals, not 2"):
        bracket(symmetric([0, 1], (1, 1), 0), certificate=certificate)
