"""Named states of molecules, against PySCF's FCI."""

import numpy as np
import pytest
from pyscf import symm
from state_oracles import METHYLENE, WATER, active_hamiltonian, fci_levels

from pyscf_sos import Hamiltonian, Interval, bound_expectation, solve
from pyscf_sos.integrals.irreps import IRREP_NAMES
from pyscf_sos.relaxation.occupations import evident_mismatch
from pyscf_sos.relaxation.rotation import transform

OZONE = "O 0 0 0; O 0 1.09 0.67; O 0 -1.09 0.67"


@pytest.fixture(scope="module")
def water():
    return active_hamiltonian(WATER, "6-31g", 6, 8)


def test_the_names_are_pyscfs():
    for group, names in IRREP_NAMES.items():
        assert dict(zip(names, range(8))) == symm.param.IRREP_ID_TABLE[group]


@pytest.mark.parametrize("solver", ["auto", "admm", "ipm", "picos"])
@pytest.mark.slow
def test_every_solver_reaches_the_state(water, solver):
    pytest.importorskip("picos") if solver == "picos" else None
    result = solve(water, wfnsym="B1", solver=solver)
    assert result.converged and not result.mixed
    assert 0 < fci_levels(water, 2)[0] - result.e_sos < 4e-3
    assert result.certificate.describe_states().endswith("S = 0, in irrep B1 of C2v")
    rdms = result.make_rdm12s()
    assert [evident_mismatch(*rdms, water.orbsym, irrep) for irrep in range(4)] == [1, 1, 0, 1]


def test_the_lowest_irrep_needs_no_inequality(water):
    plain, named = solve(water), solve(water, wfnsym="A1")
    assert named.e_sos == pytest.approx(plain.e_sos, abs=2e-5) and not named.mixed
    assert named.certificate.inequalities is None


@pytest.mark.parametrize(("nelec", "sector"), [((4, 3), "spin"), ((3, 4), "sz"), ((5, 3), "spin")])
@pytest.mark.slow
def test_open_shells(nelec, sector):
    ham = active_hamiltonian(WATER, "6-31g", 6, 8)
    ham.nelec = nelec
    for irrep in (0, 3):
        result = solve(ham, sector=sector, wfnsym=irrep)
        assert result.converged and 0 < fci_levels(ham, irrep)[0] - result.e_sos < 0.01


def test_the_second_state(water):
    result = solve(water, root=1)
    assert 0 < fci_levels(water, 2)[0] - result.e_sos < 0.02 and not result.mixed
    assert result.certificate.describe_states().startswith("the second eigenvalue (root 1)")


@pytest.mark.parametrize("irrep", [0, 2])
def test_the_second_state_of_an_irrep(water, irrep):
    first, second = fci_levels(water, irrep, 2)
    assert first + 0.6 * (second - first) < solve(water, wfnsym=irrep, root=1).e_sos < second


def test_the_orbitals_that_are_given_do_not_matter(water):
    mixing = np.random.default_rng(0).normal(size=(6, 6)) * np.equal.outer(*[water.orbsym] * 2)
    rotation = np.linalg.solve(np.eye(6) + mixing - mixing.T, np.eye(6) - mixing + mixing.T)
    h1, eri = transform(water.h1, rotation, 2), transform(water.eri, rotation, 4)
    mixed = Hamiltonian(h1, eri, water.ecore, water.nelec)
    mixed.orbsym = water.orbsym
    for options in ({"wfnsym": 3}, {"root": 1}):
        expected = solve(water, **options).e_sos
        assert solve(mixed, **options).e_sos == pytest.approx(expected, abs=5e-4)


def test_a_linear_molecule_says_its_subgroup_and_a_mixture_is_reported():
    ham = active_hamiltonian("N 0 0 0; N 0 0 1.7", "6-31g", 6, 6)
    result = solve(ham, wfnsym="A2g")
    assert "irrep B1g of D2h (the subgroup of Dooh)" in result.certificate.describe_states()
    assert result.mixed and "mixture with a lower state" in result.describe_mixture()
    assert result.e_sos < fci_levels(ham, 1)[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wfnsym": "B3u"}, "no irrep of C2v; the choices are A1 \\(0\\)"),
        ({"wfnsym": 4}, "no irrep of C2v"),
        ({"wfnsym": -1}, "no irrep of C2v"),
        ({"wfnsym": 1.0}, "name or id"),
        ({"root": 2}, "root must be 0, or 1"),
        ({"root": True}, "root must be 0, or 1"),
        ({"wfnsym": 0, "algebra": "spin-free"}, "cannot select a state"),
    ],
)
def test_bad_requests(water, options, message):
    with pytest.raises(ValueError, match=message):
        solve(water, **options)


def test_orbitals_need_true_irreps(water):
    bare = Hamiltonian(water.h1, water.eri, nelec=8)
    with pytest.raises(ValueError, match="needs the irreps of the orbitals"):
        solve(bare, wfnsym=2)
    bare.orbsym = water.orbsym
    with pytest.raises(ValueError, match="point group of the orbitals is not known"):
        solve(bare, wfnsym="B1")
    bare.orbsym = np.roll(water.orbsym, 1)
    with pytest.raises(ValueError, match="do not have the symmetry"):
        solve(bare, wfnsym=2)


@pytest.mark.parametrize("steps", [5, 200])
@pytest.mark.slow
def test_a_checkpoint_resumes_with_its_conditions(water, tmp_path, steps):
    options = {"wfnsym": "B2", "solver": "admm", "checkpoint": tmp_path / "run.h5"}
    first = solve(water, max_cycle=steps, **options)
    resumed = solve(water, **options)
    assert not first.converged and resumed.converged and resumed.iterations > steps
    assert resumed.e_sos == pytest.approx(solve(water, wfnsym="B2").e_sos, abs=1e-3)
    for other in ({"wfnsym": "B1"}, {"wfnsym": None}, {"root": 1}):
        with pytest.raises(ValueError, match="checkpoint of another"):
            solve(water, **options | other)


@pytest.mark.slow
def test_an_interval_is_about_the_irrep(water, tmp_path):
    hole = np.diag(water.orbsym == 2) + 0.3 * (water.orbsym[:, None] != water.orbsym)
    options = {"wfnsym": "B1", "checkpoint": tmp_path / "run.h5", "solver": "admm"}
    bound_expectation(water, hole, "fci", max_cycle=300, **options)
    found = bound_expectation(water, hole, "fci", max_cycle=1500, **options)
    assert 0.97 < found.lower <= 1 <= found.upper < 1.03  # the one b1 orbital holds one electron
    found.save(tmp_path / "interval.h5")
    loaded = Interval.load(tmp_path / "interval.h5")
    assert loaded.verify() == pytest.approx((found.lower, found.upper), abs=1e-9)
    assert "irrep B1 of C2v" in loaded.describe_states()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "irrep", "solver", "distance"),
    [
        ((METHYLENE, "6-31g", 8, 6), 2, "auto", 3e-3),
        ((WATER, "6-31g", 8, 8), 3, "lowrank", 16e-3),
        ((OZONE, "sto-3g", 9, 12), 1, "lowrank", 10e-3),
    ],
)
def test_three_index_conditions_are_tight(space, irrep, solver, distance):
    ham = active_hamiltonian(*space)
    result = solve(ham, "dqg+t2", wfnsym=irrep, solver=solver, max_cycle=1500)
    assert 0 < fci_levels(ham, irrep)[0] - result.e_sos < distance


@pytest.mark.parametrize("after", [1, 5, 9])
def test_ctrl_c_in_any_round_returns_the_best_bound(water, after):
    lines = []

    def interrupt(line):
        lines.append(line.bound)
        if len(lines) == after:
            raise KeyboardInterrupt

    result = solve(water, "dqg+t2", wfnsym="B1", solver="lowrank", callback=interrupt)
    assert result.status == "interrupted" and result.certificate.algebra == "dqg+t2"
    assert lines == sorted(lines) and lines[-1] - 1e-6 < result.e_sos < fci_levels(water, 2)[0]


def test_the_same_input_gives_the_same_bits(water, tmp_path):
    options = {"wfnsym": "B2", "root": 1, "solver": "admm", "max_cycle": 700}
    watched = solve(water, callback=lambda line: None, checkpoint=tmp_path / "run.h5", **options)
    assert watched.e_sos == solve(water, **options).e_sos
