"""Custom algebras and ideals, against matrices on Fock space."""

import warnings
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import FermionOperator as Op
from openfermion import fermi_hubbard, hermitian_conjugated, number_operator
from operator_oracles import check_identity, lowest
from oracles import exact_energy, random_hamiltonian

import pyscf_sos
from openfermion_sos import decompose, to_fermion_operator
from pyscf_sos import MemoryLimitError, RepresentationError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ONE = Op(())
seeds = st.integers(0, 2**32 - 1)


def monomials(n_modes, degree):
    ladders = [(mode, creates) for creates in (1, 0) for mode in range(n_modes)]
    return [Op(word) for k in range(degree + 1) for word in combinations(ladders, k)]


def random_operator(rng, words, count):
    chosen = rng.choice(len(words), count)
    return sum((rng.standard_normal() * words[k] for k in chosen), Op())


def random_hermitian(rng, words, count):
    half = random_operator(rng, words, count)
    return half + hermitian_conjugated(half)


@settings(max_examples=12)
@given(seeds, st.integers(1, 3), st.integers(1, 6))
@pytest.mark.slow
def test_all_operators_give_the_exact_energy(seed, n_modes, count):
    """Few random terms, of any degree and parity, leave many patterns of conserved charges."""
    words = monomials(n_modes, 2 * n_modes)
    hamiltonian = random_hermitian(np.random.default_rng(seed), words, count)
    dec = decompose(hamiltonian, [words], conv_tol=1e-6)
    assert 0 <= lowest(hamiltonian, 2) - dec.lower_bound <= 2e-6
    assert dec.sector == "fock" and not dec.shift.terms
    check_identity(hamiltonian, dec, 2)


@settings(max_examples=4)
@given(seeds)
def test_only_the_span_of_a_block_matters(seed):
    """Mixed generators hide the charges, so this also shows that splitting loses nothing."""
    rng = np.random.default_rng(seed)
    words = monomials(4, 2)
    hamiltonian = random_hermitian(rng, monomials(4, 4), 4)
    mixed = [random_operator(rng, words, 2) + 3 * word for word in words]
    redundant = [*mixed, mixed[0] - mixed[1], words[3] * 1e-7, Op(), Op("0 0"), *words[:5]]
    bounds = [decompose(hamiltonian, [block]) for block in (words, redundant)]
    assert bounds[0].lower_bound == pytest.approx(bounds[1].lower_bound, abs=2e-5)
    assert bounds[1].lower_bound <= lowest(hamiltonian, 2)
    check_identity(hamiltonian, bounds[1], 2)


def test_kitaev_chain_is_exact_with_linear_generators():
    hamiltonian = 0.3 * number_operator(5)
    for j in range(4):
        half = Op(f"{j}^ {j + 1}", -1.0) + Op(f"{j} {j + 1}", 0.7)
        hamiltonian += half + hermitian_conjugated(half)
    dec = decompose(hamiltonian, [monomials(5, 1)], conv_tol=1e-7)
    assert 0 <= lowest(hamiltonian, 3) - dec.lower_bound <= 2e-7
    assert max(mode for g in dec.generators for word in g.terms for mode, _ in word) == 4
    check_identity(hamiltonian, dec, 3)


def test_blocks_split_by_conserved_charges():
    dec = decompose(fermi_hubbard(2, 1, 1.0, 4.0), [monomials(4, 2)])
    found = set()
    for generator in dec.generators:
        changes = {
            tuple(sum(2 * c - 1 for mode, c in word if mode % 2 == spin) for spin in (0, 1))
            for word in generator.terms
        }
        assert len(changes) == 1
        found |= changes
    assert len(found) > 2


@pytest.mark.parametrize(
    "sector, count", [("fock", None), ("n", 3), ("sz", (2, 1)), ("spin", (2, 1)), ("spin", (1, 2))]
)
def test_quadratic_generators_give_the_built_in_dqg(sector, count):
    ham = random_hamiltonian(3, count, seed=3)
    operator = to_fermion_operator(ham)
    dec = decompose(operator, [monomials(6, 2)], count, sector)
    assert dec.sector == sector
    assert dec.lower_bound == pytest.approx(pyscf_sos.solve(ham, "dqg", sector).e_sos, abs=2e-5)
    assert dec.lower_bound <= exact_energy(ham, sector)
    assert dec.certificate.verify(ham) == pytest.approx(dec.lower_bound, abs=1e-8)
    check_identity(operator, dec, 3)


def spin_count(spin):
    return sum((Op(f"{mode}^ {mode}") for mode in (spin, spin + 2)), Op())


@pytest.mark.parametrize(
    "constraints, sector, nelec",
    [
        ([0.1 * (3 * ONE - number_operator(4))], "n", (2, 1)),
        ([spin_count(0) - ONE, spin_count(1) - 2 * ONE], "sz", (1, 2)),
        ([spin_count(0) - ONE, spin_count(1) - ONE, Op("0^ 1") + Op("2^ 3")], "spin", (1, 1)),
        ([spin_count(0) - ONE], "custom", None),
        ([number_operator(3) - ONE], "custom", None),
        ([Op("0 1"), Op("2 3"), number_operator(4) - 2 * ONE], "custom", None),
        ([Op("0") - Op("2")], "custom", None),
    ],
)
def test_ideals_bound_the_states_that_they_annihilate(constraints, sector, nelec):
    hamiltonian, words = fermi_hubbard(2, 1, 1.0, -3.0, 0.4), monomials(4, 8)
    ideal = [(constraint, words) for constraint in constraints]
    dec = decompose(hamiltonian, [words], ideal=ideal)
    assert (dec.sector, dec.certificate.nelec) == (sector, nelec)
    assert 0 <= lowest(hamiltonian, 2, constraints) - dec.lower_bound <= 2e-5
    check_identity(hamiltonian, dec, 2)


def test_constraints_that_may_hold_for_no_state_give_a_warning():
    """``n_0 + n_1 / 4 = ½`` holds on average in some states, but exactly in none."""
    algebra = [monomials(2, 1)]
    with pytest.warns(UserWarning, match="may be no such state"):
        decompose(N, algebra, ideal=[(Op("0^ 0") - 0.5 * ONE + Op("1^ 1", 0.25), [ONE])])
    with warnings.catch_warnings(action="error"):
        decompose(N, algebra, ideal=[(Op("0^ 0") - ONE, [ONE])])
        decompose(number_operator(3), [monomials(3, 1)], (0, 1))


def test_an_electron_count_covers_exactly_the_given_modes():
    hamiltonian, block = number_operator(3), monomials(3, 1)
    assert decompose(hamiltonian, [block], 2).lower_bound == pytest.approx(2, abs=1e-5)
    wider = decompose(hamiltonian, [monomials(4, 1)], 2, n_modes=4)
    assert wider.lower_bound == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("solver", ["auto", "ipm", "admm", "picos"])
def test_every_solver_takes_custom_algebras(solver):
    hamiltonian = fermi_hubbard(2, 1, 1.0, 4.0)
    dec = decompose(hamiltonian, [monomials(4, 2)], 2, solver=solver)
    assert 0 <= 2 - np.sqrt(8) - dec.lower_bound <= 2e-5


@pytest.mark.parametrize("solver", ["ipm", "admm"])
@settings(max_examples=8)
@given(seeds, st.integers(1, 8))
@pytest.mark.slow
def test_a_stopped_run_keeps_its_bound_and_identity(solver, seed, steps):
    """One square from a random block: the program has no interior to repair a run with."""
    rng = np.random.default_rng(seed)
    block = [random_operator(rng, monomials(4, 3), 2) for _ in range(6)]
    root = random_operator(rng, block, 3)
    hamiltonian = hermitian_conjugated(root) * root
    with warnings.catch_warnings(action="ignore"):
        dec = decompose(hamiltonian, [block], solver=solver, max_cycle=steps)
    assert dec.lower_bound <= lowest(hamiltonian, 2) + 1e-12
    check_identity(hamiltonian, dec, 2)


@pytest.mark.parametrize("block", [[ONE], [Op("0")], [Op("0"), Op("0^")]])
@pytest.mark.parametrize("constant", [0.0, -2.5])
def test_constant_hamiltonians(block, constant):
    assert decompose(constant * ONE, [block]).lower_bound == pytest.approx(constant, abs=1e-5)


@pytest.mark.parametrize(
    "hamiltonian, algebra, term",
    [
        (fermi_hubbard(2, 1, 1.0, 4.0), [monomials(4, 1)], r"-4 \[\d\^ \d\^ \d \d\]"),
        (Op("1^ 1", 1e-12), [[Op("0")]], r"1e-12 \[1\^ 1\]"),
        (Op("0^ 0"), [[Op("0") + Op("1")]], r"1 \[0\^ 0\]"),
    ],
)
def test_unreachable_terms_are_named(hamiltonian, algebra, term):
    with pytest.raises(RepresentationError, match="cannot reach the term " + term):
        decompose(hamiltonian, algebra)


@pytest.mark.parametrize(
    "hamiltonian, algebra",
    [
        (-1 * Op("0^ 0"), [[Op("0")]]),
        (fermi_hubbard(3, 1, 1.0, 0.0), [[Op(((mode, 0),)) for mode in range(6)]]),
        (
            fermi_hubbard(2, 1, 1.0, -4.0),
            [monomials(4, 1), [Op(f"{p} {q}") for p, q in product(range(4), repeat=2)]],
        ),
    ],
)
def test_unbounded_programs_are_refused(hamiltonian, algebra):
    with pytest.raises(RepresentationError, match="unbounded"):
        decompose(hamiltonian, algebra)


def test_a_program_that_is_unbounded_along_no_ray_claims_nothing_false():
    """``a + a†`` is the limit of ``ε⁻¹ (1 + ε a)†(1 + ε a) − ε⁻¹``, but not such a sum itself."""
    with pytest.raises(RepresentationError, match="unbounded, or nearly so"):
        decompose(Op("0") + Op("0^"), [[ONE, Op("0")]])


N = number_operator(2)


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ({"algebra": []}, ValueError, "no generators"),
        ({"algebra": None}, TypeError, "list of blocks"),
        ({"algebra": [Op("0")]}, TypeError, r"algebra\[0\] must be a list"),
        ({"algebra": [[ONE, "0^"]]}, TypeError, r"algebra\[0\]\[1\] must be a FermionOperator"),
        ({"algebra": [[Op("0", np.nan)]]}, ValueError, r"not finite: .* \[0\]"),
        ({"algebra": [[Op("5")]], "n_modes": 2}, ValueError, "act on 6 modes"),
        ({"algebra": "dqg", "ideal": [(N, [ONE])]}, ValueError, "ideal needs a list of blocks"),
        ({"ideal": (N, [ONE])}, TypeError, "must be a pair"),
        ({"ideal": [(N, [])]}, ValueError, "no multipliers"),
        ({"ideal": [(ONE, [ONE])]}, ValueError, "no state"),
        ({"ideal": [(N - 0.5 * ONE, [ONE])]}, ValueError, "no state"),
        ({"ideal": [(N - ONE, [ONE])], "n_electrons": 2}, ValueError, "contradict"),
        ({"ideal": [(N, [ONE])], "sector": "fock"}, ValueError, "takes no ideal"),
        ({"n_electrons": 3}, ValueError, "impossible"),
        ({"max_memory": 1e-6}, MemoryLimitError, "max_memory"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        decompose(N, **{"algebra": [monomials(2, 1)], **arguments})
