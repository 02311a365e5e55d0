"""The verifier takes no inequality, irrep or determinant on trust."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import exact_rationals as exact
import file_checker
import h5py
import numpy as np
import pytest
from state_oracles import exact_levels, inequality_matrix, symmetric_hamiltonian
from state_oracles import target_basis as basis_for

from pyscf_sos import Certificate, Hamiltonian, VerificationError, WorkLimitError, solve
from pyscf_sos.certificate import Inequalities, Inequality, Target
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify
from pyscf_sos.verifier.counts import shortfall

ORBSYM = (0, 1, 0)


@pytest.fixture(scope="module")
def ham():
    return symmetric_hamiltonian(ORBSYM, (2, 2), 1)


@pytest.fixture(scope="module", params=[{"wfnsym": 1}, {"root": 1}, {"wfnsym": 1, "root": 1}])
def certificate(request, ham):
    found = solve(ham, **request.param).certificate
    assert found.inequalities is not None and found.lower_bound > solve(ham).e_sos + 0.1
    return found


def with_inequalities(certificate, **changes):
    return replace(certificate, inequalities=replace(certificate.inequalities, **changes))


def test_a_file_keeps_it_and_a_strangers_checker_agrees(certificate, ham, tmp_path):
    certificate.save(path := tmp_path / "cert.h5", ham)
    loaded = Certificate.load(path)
    assert loaded.target == certificate.target
    assert loaded.verify() == pytest.approx(certificate.lower_bound, abs=1e-12)
    claimed, proven, residual = file_checker.check(path, *file_checker.stored_integrals(path))
    assert claimed <= proven and residual < 1e-7
    with h5py.File(path) as file:
        assert file.attrs["version"] == 3


def test_another_state_cannot_be_claimed(certificate, ham):
    target = certificate.target
    others = [None, Target(), replace(target, root=0), Target(irrep=0, orbsym=ORBSYM)]
    for other in (other for other in others if other != target):
        with pytest.raises(VerificationError) as caught:
            replace(certificate, target=other).verify(ham)
        lowest = exact_levels(ham, "spin", other and other.irrep)[0]
        assert caught.value.proven is None or caught.value.proven <= lowest


@pytest.mark.parametrize("seed", range(40))
def test_the_charge_for_any_inequality_covers_it(seed):
    rng = np.random.default_rng(seed)
    sector, nelec = (
        rng.choice(["spin", "spin", "sz", "n", "fock"]),
        [(1, 1), (2, 2), (2, 1)][seed % 3],
    )
    ham, irrep = symmetric_hamiltonian(ORBSYM, nelec, 0), [None, 0, 1][rng.integers(3)]
    groups = np.repeat(rng.permutation(3), 2) if seed % 2 else rng.integers(3, size=6)
    excluded = rng.permutation(6) < sum(nelec)
    target = Target(root=1, irrep=irrep, orbsym=() if irrep is None else ORBSYM)
    found = Inequalities(orbitals=np.eye(3), terms=(), excluded=excluded)
    about = Certificate("", sector, nelec, 3, 0.0, 0.0, (), target=target, inequalities=found)
    basis = basis_for(ham, about)
    centre = np.column_stack([np.eye(3), -np.bincount(groups, excluded, 3)])
    linear = np.pad(rng.normal(size=(1, 4)), ((3, 0), (0, 0)))
    terms = [
        Inequality(groups=groups, polynomial=p) for p in (centre.T @ centre, linear.T @ linear)
    ]
    terms = [replace(t, polynomial=t.polynomial - np.diag([0, 0, 0, 1.0])) for t in terms]
    for holes in (False, True):
        factor = 2 * np.eye(6)[None, rng.integers(6)]
        terms.append(Inequality(groups=groups, polynomial=linear, factor=factor, holes=holes))
    for term in terms:
        lowest = np.linalg.eigvalsh(basis.T @ inequality_matrix(term) @ basis).min(initial=0)
        assert shortfall(term, about, np.repeat(target.orbsym or (0,) * 3, 2)) >= -lowest - 1e-12


def test_malformed_inequalities_are_refused(ham):
    good = solve(ham, wfnsym=1).certificate
    term = next(term for term in good.inequalities.terms if term.factor is not None)
    turned = np.array([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]])
    for changes, message in [
        ({"orbitals": turned}, "mixes irreps"),
        ({"orbitals": 2 * np.eye(3)}, "not orthonormal"),
        ({"orbitals": np.eye(2)}, "wrong shape"),
        ({"excluded": np.arange(6) < 4}, "about the lowest state"),
        ({"terms": (replace(term, groups=term.groups + 30),)}, "in no group"),
        ({"terms": (replace(term, factor=np.ones((1, 6))),)}, "mixes groups"),
        ({"terms": (replace(term, polynomial=term.polynomial + 1),)}, "not linear"),
    ]:
        with pytest.raises(VerificationError, match=message):
            with_inequalities(good, **changes).verify(ham)


def test_a_state_that_does_not_exist_proves_nothing(ham):
    with pytest.raises(VerificationError, match="there are none"):
        replace(solve(ham).certificate, target=Target(irrep=2, orbsym=ORBSYM)).verify(ham)


def test_other_labels_for_the_orbitals_are_refused(ham):
    named = symmetric_hamiltonian((1, 0, 1), (2, 2), 1)
    named._point_group = "Cs"
    with pytest.raises(VerificationError, match="orbitals of the irreps"):
        solve(ham, wfnsym=1).certificate.verify(named)


def test_broken_symmetry_is_charged_even_if_squares_cancel_it(ham):
    h1 = ham.h1 + 0.01 * (np.bitwise_xor.outer(ORBSYM, ORBSYM) != 0)
    broken = Hamiltonian(h1, ham.eri, ham.ecore, ham.nelec)
    exact_for_broken = solve(broken).certificate
    relabelled = replace(exact_for_broken, target=Target(irrep=0, orbsym=ORBSYM))
    assert certify(relabelled, broken).lower_bound < exact_for_broken.lower_bound - 0.08


def test_many_groups_meet_the_work_limit():
    ham = Hamiltonian(np.eye(24), np.zeros((24,) * 4), nelec=24)
    term = Inequality(groups=np.arange(48) // 2, polynomial=np.eye(25))
    found = Inequalities(orbitals=np.eye(24), terms=(term,))
    huge = Certificate("", "sz", (12, 12), 24, 0.0, 0.0, (), target=Target(), inequalities=found)
    with pytest.raises(WorkLimitError):
        huge.verify(ham, max_memory=1e15)


@pytest.mark.parametrize("exponent", [-1060, -540, -20, 0, 40, 900])
@pytest.mark.parametrize("holes", [None, False, True])
def test_the_allowance_covers_rounding(exponent, holes):
    """The Hamiltonian is the rounded term, in orbitals that are exact only as fractions."""
    rng = np.random.default_rng(exponent + 2000)
    rotation = np.array([[3, -4], [4, 3]]) * Fraction(1, 5)
    weights = np.ldexp(rng.uniform(0.1, 1, (3, 3)), exponent)
    weights[:2, :2] *= holes is None
    factor = None if holes is None else np.array([[rng.normal(), 0, rng.normal(), 0]])
    groups = np.array([0, 1, 0, 1] if factor is not None else [0, 0, 1, 1])
    term = Inequality(groups=groups, polynomial=weights, factor=factor, holes=bool(holes))
    one = exact.Operator.word(2, ())
    lowering = [
        exact.total(exact.Operator.word(2, ((2 * p + s, 0),)) * rotation[p, k] for p in (0, 1))
        for k, s in product((0, 1), repeat=2)
    ]
    x = [exact.total(a.adjoint @ a for a, g in zip(lowering, groups) if g == j) for j in (0, 1)]
    pairs = product(enumerate([*x, one]), repeat=2)
    operator = exact.total((a @ b) * weights[i, j] for (i, a), (j, b) in pairs)
    if factor is not None:
        generator = exact.combination(factor[0], lowering)
        generator = generator.adjoint if holes else generator
        operator = generator.adjoint @ generator @ operator
    ham = Polynomials.from_terms([rounded_words(operator)])
    found = Inequalities(orbitals=rotation.astype(float), terms=(term,))
    draft = Certificate("", "fock", None, 2, 0.0, 0.0, (), target=Target(), inequalities=found)
    error = (exact.table(2, ham)[0] - operator).largest_row_sum()
    bound = certify(draft, ham).lower_bound
    assert -max(np.ldexp(1e-9, exponent), 1e-160) < bound and Fraction(bound) <= -error


def rounded_words(operator):
    """Its normal-ordered words, found from the shortest up, with their nearest doubles."""
    words = {}
    for row, column in sorted(product(range(16), repeat=2), key=lambda at: at[1].bit_count()):
        if value := operator.entries.get((row, column)):
            sides = (row, 1), (column, 0)
            word = tuple((m, kind) for bits, kind in sides for m in range(4) if bits >> m & 1)
            matrix = exact.Operator.word(2, word)
            words[word] = float(value := value / matrix.entries[row, column])
            operator = operator - matrix * value
    return words
