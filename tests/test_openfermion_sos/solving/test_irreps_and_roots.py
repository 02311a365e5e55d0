"""``wfnsym`` and ``root``, checked with matrices on Fock space."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import openfermion as of
import pytest
from operator_oracles import matrix, with_terms
from oracles import WATER, hamiltonian_matrix, ladder, mean_field, random_hamiltonian, sector_basis

import openfermion_sos as ofs
from pyscf_sos import Certificate, Hamiltonian, solve
from pyscf_sos.certificate import Target

pytestmark = pytest.mark.filterwarnings("ignore:(not converged|the RDMs may):RuntimeWarning")

ORBSYM = [0, 1, 0]


def symmetric_hamiltonian(orbsym, nelec, seed, spin_dependent=False):
    ham = random_hamiltonian(len(orbsym), nelec, seed, spin_dependent)
    pairs = np.bitwise_xor.outer(orbsym, orbsym)
    return Hamiltonian(ham.h1 * (pairs == 0), ham.eri * np.equal.outer(pairs, pairs), 0.7, nelec)


def irrep_basis(orbsym, nelec, sector, irrep):
    n, basis = len(orbsym), sector_basis(len(orbsym), nelec, sector)
    if irrep is None:
        return basis
    occupied = (np.arange(4**n)[:, None] >> np.arange(2 * n)[::-1]) & 1
    inside = np.bitwise_xor.reduce(occupied * np.repeat(orbsym, 2), axis=1) == irrep
    values, vectors = np.linalg.eigh(basis[inside].T @ basis[inside])
    return basis @ vectors[:, values > 0.5]


def orthogonal_to_excluded(basis, inequalities):
    if inequalities is None or inequalities.excluded is None:
        return basis
    n = len(inequalities.orbitals)
    state = np.eye(4**n)[0]
    for mode in np.flatnonzero(inequalities.excluded):
        column = inequalities.orbitals[:, mode // 2]
        state = sum(c * ladder(n, 2 * q + mode % 2, 1) for q, c in enumerate(column)) @ state
    overlaps = state @ basis
    values, vectors = np.linalg.eigh(np.outer(overlaps, overlaps))
    return basis @ vectors[:, values < 1e-12]


def check(dec, ham, basis, root=0, tolerance=1e-8):
    """The identity, the sign of each inequality and the bound. Returns the exact levels."""
    n, whole = ham.norb, hamiltonian_matrix(ham)
    rest = whole - dec.lower_bound * np.eye(4**n) - matrix(dec.shift, n)
    for generator in (matrix(one, n) for one in dec.generators):
        rest -= (generator.T @ generator).toarray()
    allowed = orthogonal_to_excluded(basis, dec.certificate.inequalities)
    for term in (matrix(one, n).toarray() for one in dec.inequalities):
        assert np.abs(term - term.T).max() < 1e-12
        assert np.linalg.eigvalsh(allowed.T @ term @ allowed)[0] > -1e-10
        rest -= term
    assert np.abs(rest).max() < tolerance
    levels = np.linalg.eigvalsh(basis.T @ whole @ basis)
    assert dec.lower_bound <= levels[root]
    return levels


CASES = list(
    itertools.product(
        [("spin", (1, 1)), ("spin", (2, 1)), ("sz", (2, 2)), ("n", (2, 1)), ("fock", None)],
        [(0, 0), (1, 0), (None, 1), (1, 1)],
    )
)


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k % 5 != 1)) for k in range(len(CASES))]
)
def test_random_operators(seed):
    (sector, nelec), (irrep, root) = CASES[seed]
    ham = symmetric_hamiltonian(ORBSYM, nelec, seed, spin_dependent=sector != "spin" and seed % 2)
    operator = (ofs.to_fermion_operator, ofs.to_interaction_operator)[seed % 2](ham)
    algebra, max_cycle = [("dqg", None), ("dqg+t2", None), ("dq", 25), ("dqg", 7)][seed // 3 % 4]
    settings = {"wfnsym": irrep, "root": root, "orbsym": ORBSYM, "max_cycle": max_cycle}
    dec = ofs.decompose(operator, algebra, nelec, sector, **settings)
    check(dec, ham, irrep_basis(ORBSYM, nelec, sector, irrep), root)
    assert (dec.certificate.target.irrep, dec.certificate.target.root) == (irrep, root)
    assert dec.verify(operator) == pytest.approx(dec.lower_bound, abs=1e-9)


@pytest.fixture(scope="module")
def water():
    ham = mean_field(WATER, symmetry=True).SOS(4, 4).get_hamiltonian()
    return ham, ofs.decompose(ham, "dqg", ham.nelec, "spin", wfnsym="B1")


def test_a_molecule_and_its_file(water, tmp_path):
    ham, dec = water
    basis = irrep_basis(ham.orbsym, ham.nelec, "spin", 2)
    assert dec.lower_bound > check(dec, ham, basis)[0] - 0.02
    assert dec.inequalities and "irrep B1 of C2v" in repr(dec)
    dec.certificate.save(tmp_path / "proof.h5")
    loaded = ofs.from_certificate(Certificate.load(tmp_path / "proof.h5"))
    assert [term.terms for term in loaded.inequalities] == [term.terms for term in dec.inequalities]


def test_a_residual_is_completed_beside_the_inequalities():
    ham = symmetric_hamiltonian(ORBSYM, (1, 1), 3)
    certificate = solve(ham, root=1).certificate
    first, *others = certificate.inequalities.terms
    changed = replace(first, polynomial=first.polynomial + 0.01 * np.sign(first.polynomial) ** 2)
    inequalities = replace(certificate.inequalities, terms=(changed, *others))
    stopped = replace(certificate, inequalities=inequalities, lower_bound=certificate.energy - 9)
    dec = ofs.from_certificate(stopped, ham)
    assert dec.certificate.squares[-1].name == "residual"
    check(dec, ham, sector_basis(3, (1, 1), "spin"), root=1)


def test_noise_is_charged_once_and_keeps_the_irreps():
    ham = symmetric_hamiltonian(ORBSYM, (1, 1), 5)
    terms = ofs.to_fermion_operator(ham).terms
    settings = {"sector": "spin", "n_electrons": (1, 1), "orbsym": ORBSYM, "wfnsym": 1}
    clean = ofs.decompose(with_terms(terms), conv_tol=1e-7, **settings)
    terms[(0, 1), (0, 0)] += 1e-8
    for p, q in [(0, 2), (2, 0), (1, 3), (3, 1)]:
        terms[(p, 1), (q, 0)] = 1e-5
    noisy = ofs.decompose(with_terms(terms), conv_tol=1e-7, **settings)
    assert clean.lower_bound - noisy.lower_bound == pytest.approx(4e-5, abs=2e-6)
    check(noisy, ham, irrep_basis(ORBSYM, (1, 1), "spin", 1), tolerance=1e-7)


def test_a_mixture_warns():
    ham = mean_field("N 0 0 0; N 0 0 2", symmetry=True).SOS(4, 4).get_hamiltonian()
    with pytest.warns(RuntimeWarning, match="mixture with a lower state"):
        ofs.decompose(ham, "dqg", ham.nelec, "spin", root=1)


@pytest.mark.parametrize(("irrep", "root"), [(0, 0), (1, 0), (None, 1)])
def test_intervals(irrep, root):
    ham = symmetric_hamiltonian(ORBSYM, (1, 1), 7)
    operator, count = ofs.to_fermion_operator(ham), of.FermionOperator("2^ 2")
    settings = {"wfnsym": irrep, "root": root, "orbsym": ORBSYM, "max_cycle": 150}
    found = ofs.bound_expectation(operator, count, "fci", "dqg", (1, 1), "spin", **settings)
    basis = irrep_basis(ORBSYM, (1, 1), "spin", irrep)
    levels, states = np.linalg.eigh(basis.T @ hamiltonian_matrix(ham) @ basis)
    assert found.ceiling == pytest.approx(levels[root], abs=1e-8)
    lower, upper = found.verify(operator, count)
    for state in (basis @ states[:, : root + 1]).T:
        assert lower <= state @ matrix(count, 3) @ state <= upper
    assert root or upper - lower < 0.1


HUBBARD = of.fermi_hubbard(2, 1, 1.0, 4.0)


@pytest.mark.parametrize("state", [{"root": 1}, {"wfnsym": 0, "orbsym": [0, 0]}])
@pytest.mark.parametrize(
    ("operator", "settings", "cause"),
    [
        (HUBBARD, {"algebra": [[of.FermionOperator("0")]]}, "needs a named algebra"),
        (HUBBARD, {"algebra": ["dqg"]}, "needs a named algebra"),
        (HUBBARD, {"algebra": "spin-free"}, "cannot select a state"),
        (HUBBARD, {"sdpa": "program"}, "sdpa can write only one"),
        (of.reorder(HUBBARD, of.up_then_down), {}, "can undo up_then_down"),
        (HUBBARD + of.FermionOperator("[0^ 1^] + [1 0]"), {}, "conserves the counts"),
        (of.FermionOperator("2^ 2"), {}, "an even number of modes"),
    ],
)
def test_other_ways_of_solving_refuse(operator, settings, cause, state):
    with pytest.raises(ValueError, match=cause):
        ofs.decompose(operator, **settings, **state)


def test_labels_are_checked(water):
    for labels, cause in [
        (None, "needs orbsym"),
        ([0] * 4, "orbsym must be"),
        ([0, 1], "symmetry"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ofs.decompose(HUBBARD, wfnsym=0, orbsym=labels)
    with pytest.raises(ValueError, match="point group of the orbitals is not known"):
        ofs.decompose(water[0], wfnsym="B1", orbsym=[0, 3, 0, 2])
    assert list(water[0].orbsym) == [0, 2, 0, 3]


def test_inequalities_have_no_price(water, tmp_path):
    for price in (
        ofs.estimate_cost,
        ofs.generator_normalizations,
        ofs.minimize_normalization,
        lambda dec: ofs.truncate(dec, 1e-3),
        lambda dec: ofs.export_dfthc(dec, tmp_path / "factors.npz"),
    ):
        with pytest.raises(ValueError, match="has inequalities"):
            price(water[1])


def test_a_target_without_inequalities_is_priced_at_a_given_energy():
    plain = ofs.decompose(HUBBARD, "g", 2)
    with warnings.catch_warnings(action="error"):
        dec = ofs.from_certificate(replace(plain.certificate, target=Target(root=1)), HUBBARD)
    assert dec.inequalities == [] and ofs.estimate_cost(dec, 0.0) == ofs.estimate_cost(plain, 0.0)
    with pytest.raises(ValueError, match="Hartree-Fock's is no upper bound"):
        ofs.estimate_cost(dec)
    cheaper = ofs.minimize_normalization(dec, max_cycle=3)
    assert cheaper.certificate.target.root == 1 and cheaper.verify(HUBBARD) <= 0.0
