"""The named algebras on operators without spatial integrals, against matrices on Fock space."""

from itertools import combinations

import numpy as np
import openfermion as of
import pytest
from openfermion import FermionOperator as Op
from operator_oracles import identity_error, lowest_with, with_terms
from oracles import CUBIC_ALGEBRAS, QUADRATIC_ALGEBRAS, random_hamiltonian

import pyscf_sos
from openfermion_sos import (
    compare_costs,
    decompose,
    generator_normalizations,
    minimize_normalization,
    to_fermion_operator,
    to_hamiltonian,
    truncate,
)
from pyscf_sos import MemoryLimitError, RepresentationError
from pyscf_sos.polynomials import Polynomials

pytestmark = pytest.mark.filterwarnings("error")

HUBBARD = of.fermi_hubbard(3, 1, 1.0, 4.0, periodic=False)
UP_THEN_DOWN = of.reorder(HUBBARD, of.up_then_down)
LEVELS = Op("0^ 0", 1.0) + Op("1^ 1", 2.0) + Op("2^ 2", 3.0)
FLIPS = HUBBARD + Op("0^ 1", 0.5) + Op("1^ 0", 0.5)


def words(n_modes, lengths):
    ladders = [(mode, creates) for creates in (1, 0) for mode in range(n_modes)]
    return [word for length in lengths for word in combinations(ladders, length)]


def random_operator(n_modes, kind, seed=0):
    rng = np.random.default_rng(seed)
    chosen = words(n_modes, (1, 2, 3, 4) if kind == "odd" else (2, 4))
    if kind == "number":
        chosen = [word for word in chosen if 2 * sum(c for _, c in word) == len(word)]
    half = with_terms({word: rng.standard_normal() for word in chosen})
    return half + of.hermitian_conjugated(half)


def check(operator, dec, n_modes, n_electrons, alpha_modes=None):
    """Returns how far the bound lies below the exact energy."""
    assert identity_error(operator, dec, n_modes) < 1e-8
    table = Polynomials.from_terms([{w: c.real for w, c in operator.terms.items()}])
    for proven in (dec.certificate.verify(table), dec.verify(operator)):
        assert proven == pytest.approx(dec.lower_bound, abs=1e-9)
    distance = lowest_with(operator, n_modes, n_electrons, alpha_modes) - dec.lower_bound
    assert distance >= 0
    return distance


@pytest.mark.parametrize(
    "kind, n_modes, count",
    [("number", 5, None), ("number", 5, 3), ("even", 4, None), ("odd", 3, None)],
)
def test_dqg_is_the_algebra_of_all_quadratic_words(kind, n_modes, count):
    operator = random_operator(n_modes, kind)
    dec = decompose(operator, "dqg", count)
    written_out = decompose(operator, [[Op(word) for word in words(n_modes, (0, 1, 2))]], count)
    assert dec.lower_bound == pytest.approx(written_out.lower_bound, abs=2e-5)
    assert (dec.sector, dec.certificate.algebra) == ("fock" if count is None else "n", "dqg")
    check(operator, dec, n_modes, count)


@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize(
    "algebra", [a for a in QUADRATIC_ALGEBRAS + CUBIC_ALGEBRAS if "spin" not in a]
)
def test_the_order_of_the_modes_does_not_change_a_bound(algebra, count):
    """The built-in program of the same algebra solves the operator before it is shuffled."""
    ham = random_hamiltonian(3, count, seed=4, spin_dependent=True)
    operator = of.reorder(to_fermion_operator(ham), lambda mode, _: (0, 5, 1, 2, 3, 4)[mode])
    dec = decompose(operator, algebra, count)
    assert dec.lower_bound == pytest.approx(
        pyscf_sos.solve(ham, algebra, dec.sector).e_sos, abs=2e-5
    )
    assert lowest_with(operator, 6, count) - dec.verify(operator) >= 0


@pytest.mark.parametrize("kind, n_modes", [("even", 5), ("odd", 4)])
def test_three_index_algebras_tighten_the_bound_with_pairing(kind, n_modes):
    operator = random_operator(n_modes, kind, seed=1)
    plain, cubic, primed = (
        check(operator, decompose(operator, algebra), n_modes, None)
        for algebra in ("dqg", "dqg+t1+t2", "dqg+t1+t2'")
    )
    assert primed - 2e-5 <= cubic < 0.5 * plain


@pytest.mark.parametrize("algebra", ["spin-free", "g-same-spin", "g", "d", "dqg"])
def test_quadratic_hamiltonians_are_exact_in_every_algebra(algebra):
    operator = of.mean_field_dwave(2, 1, 1.0, 0.5) + Op("0^ 3", 0.3) + Op("3^ 0", 0.3)
    assert check(operator, decompose(operator, algebra), 4, None) < 2e-5


@pytest.mark.parametrize("algebra", ["spin-free", "g-same-spin", "dqg", "dqg+t1+t2'"])
@pytest.mark.parametrize("count, exact", [(None, 0), (2, 3), (3, 6), ((2, 0), 4)])
def test_no_electron_hides_in_a_mode_that_does_not_exist(algebra, count, exact):
    dec = decompose(LEVELS, algebra, count)
    check(LEVELS, dec, 3, count)
    if algebra == "spin-free" and np.ndim(count):
        exact = 3  # that algebra fixes only the total
    assert dec.lower_bound == pytest.approx(exact, abs=2e-5)


def test_an_odd_number_of_modes_elsewhere():
    jellium = of.jellium_model(of.Grid(1, 3, 2.0), spinless=True)
    assert decompose(jellium, n_electrons=2).lower_bound == pytest.approx(4.905294, abs=2e-5)
    table = compare_costs(LEVELS, 3.0, ["spin-free/n", "dqg/n"], n_electrons=2, max_cycle=5)
    for dec in table.decompositions.values():
        assert dec.sector == "n" and check(LEVELS, dec, 3, 2) < 2e-5
    with pytest.raises(RepresentationError, match="n_modes=4"):
        to_hamiltonian(LEVELS, 2)
    with pytest.warns(UserWarning, match="added mode 3"):
        to_hamiltonian(LEVELS)
    assert to_hamiltonian(LEVELS, 2, n_modes=4).norb == 2
    for algebra in ("dqg", [[Op(word) for word in words(3, (1,))]]):
        for count in (4, (1, 2)):
            with pytest.raises(ValueError, match="impossible in 3 modes"):
                decompose(LEVELS, algebra, count)


@pytest.mark.parametrize("algebra", ["spin-free", "g-same-spin", "dqg"])
@pytest.mark.parametrize("count", [None, 3])
def test_up_then_down_takes_the_spin_adapted_program(algebra, count):
    dec = decompose(UP_THEN_DOWN, algebra, count)
    assert dec.lower_bound == pytest.approx(
        decompose(HUBBARD, algebra, count).lower_bound, abs=1e-9
    )
    assert dec.result.make_rdm1().shape == (3, 3)
    check(UP_THEN_DOWN, dec, 6, count)


@pytest.mark.parametrize("count, sector", [((2, 0), "sz"), ((1, 1), "spin"), ((2, 1), "spin")])
def test_spin_counts_of_up_then_down_are_those_of_the_halves(count, sector):
    with pytest.warns(UserWarning, match="modes below 3 are taken as α"):
        dec = decompose(UP_THEN_DOWN, "dqg", count, sector)
    assert dec.sector == truncate(dec, 0).decomposition.sector == sector
    assert check(UP_THEN_DOWN, dec, 6, count, alpha_modes=[0, 1, 2]) < 1e-2


def test_tensors_that_fit_both_orders_take_the_one_that_is_spin_free():
    operator = of.reorder(
        of.fermi_hubbard(2, 1, 0.0, 4.0) + Op("0^ 0") + Op("1^ 1"), of.up_then_down
    )
    tensors = of.get_interaction_operator(operator)
    dec = decompose(tensors, "spin-free", 2)
    check(operator, dec, 4, 2)
    assert dec.verify(tensors) == pytest.approx(dec.lower_bound, abs=1e-9)


def test_generators_over_all_modes_can_be_made_cheaper():
    for operator in (FLIPS, UP_THEN_DOWN):
        dec = decompose(operator, "g", 2)
        cheaper = minimize_normalization(dec, max_cycle=5, max_time=None)
        assert check(operator, cheaper, 6, 2) == pytest.approx(check(operator, dec, 6, 2), abs=1e-9)
        before, after = (np.square(generator_normalizations(d)).sum() for d in (dec, cheaper))
        assert after < 0.999 * before


def test_the_spin_free_algebra_takes_a_magnetic_field():
    """A weak field leaves the bound of free hopping, and a strong one gives the exact triplet."""
    for field, bound in ((0.3, -2), (3.0, -6)):
        operator = of.fermi_hubbard(2, 1, 1.0, 4.0, magnetic_field=field)
        dec = decompose(operator, "spin-free", 2)
        check(operator, dec, 4, 2)
        assert dec.lower_bound == pytest.approx(bound, abs=2e-5)


@pytest.mark.parametrize(
    "operator, arguments, message",
    [
        (
            of.mean_field_dwave(2, 1, 1.0, 0.5),
            {"n_electrons": 2},
            "changes the number of electrons",
        ),
        (of.mean_field_dwave(2, 1, 1.0, 0.5), {"n_electrons": (1, 1)}, "sector 'fock'"),
        (FLIPS, {"n_electrons": (1, 1)}, r"no sector 'sz': the term 0.5 \[\d\^ \d\].*a total"),
        (FLIPS, {"n_electrons": 2, "sector": "spin"}, "no sector 'spin'"),
        (LEVELS, {"n_electrons": (1, 1), "sector": "spin"}, "even number of modes"),
        (random_operator(4, "even"), {"algebra": "g"}, "cannot reach the term"),
        (random_operator(4, "number"), {"algebra": "spin-free"}, "cannot reach the term"),
        (of.QubitOperator("Z0 Z1 Z2"), {}, "up to four ladder operators"),
        (of.QubitOperator("X60"), {}, r"Jordan-Wigner, the term \[X60\]"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(operator, arguments, message):
    with pytest.raises(RepresentationError, match=message):
        decompose(operator, **arguments)


def test_the_memory_limit_holds_over_all_modes():
    with pytest.raises(MemoryLimitError, match="max_memory"):
        decompose(of.fermi_hubbard(15, 1, 1.0, 1.0, spinless=True), "dqg+t2", max_memory=100)
