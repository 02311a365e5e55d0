"""The energies of witnesses, against matrices on Fock space and against exact fractions."""

import tracemalloc
from dataclasses import replace
from fractions import Fraction

import exact_rationals
import numpy as np
import pytest
from oracles import exact_energy, hubbard_integrals, random_hamiltonian, random_operator
from pyscf import fci
from state_oracles import exact_levels, symmetric_hamiltonian
from witness_oracles import (
    all_strings,
    amplitudes,
    highest_energy,
    random_determinants,
    random_matrix_product,
    random_orbitals,
    witness_of,
)

from pyscf_sos import Hamiltonian, MemoryLimitError, VerificationError, WorkLimitError
from pyscf_sos.certificate import Target
from pyscf_sos.proofs.witness import Determinants, MatrixProduct
from pyscf_sos.variational.candidates import fci_state
from pyscf_sos.verifier.witnesses import determinants

LAYOUTS = {"determinants": random_determinants, "matrix product": random_matrix_product}


def stored_as(kind, norb, nelec, seed):
    if kind == "packed":
        return random_hamiltonian(norb, nelec, seed)
    if kind == "factors":
        ham = random_hamiltonian(norb, nelec, seed)
        return Hamiltonian.from_cderi(
            ham.h1, np.linalg.cholesky(ham.pair_matrix + np.eye(len(ham.pair_matrix))).T, 0.7, nelec
        )
    ham = random_operator(norb, seed, spin_dependent=kind == "by spin")
    ham.nelec = nelec
    return ham


def determinant(*rows):
    alpha, beta = (np.array([row], dtype=bool) for row in rows)
    return Determinants(alpha=alpha, beta=beta, coefficients=np.ones((1, 1)))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["packed", "factors", "fourfold", "by spin"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_bound_is_the_highest_energy_in_the_span(layout, kind, seed):
    rng = np.random.default_rng([seed, len(kind)])
    size = int(rng.integers(3, 5))
    nelec = int(rng.integers(1, size)), int(rng.integers(0, size + 1))
    ham, root = stored_as(kind, 4, nelec, seed), seed % 2
    orbitals = None if size == 4 and seed % 3 else random_orbitals(rng, 4, size, 1 + seed // 3)
    state = LAYOUTS[layout](rng, size, nelec, vectors=1 + root, orbitals=orbitals)
    exact = highest_energy(state, ham)
    assert (
        exact - 1e-12 < witness_of(ham, state, target=Target(root=root)).upper_bound < exact + 1e-6
    )


@pytest.mark.parametrize("dense", [0, 10**9])
@pytest.mark.parametrize("nelec", [(0, 0), (1, 0), (2, 2), (3, 1), (3, 3), (4, 2), (4, 4)])
def test_sparse_and_dense_rows_in_small_batches(nelec, dense, monkeypatch):
    monkeypatch.setattr(determinants, "_DENSE", dense)
    monkeypatch.setattr(determinants, "_BATCH_BYTES", 500)
    ham, rng = stored_as("by spin", 4, nelec, 1), np.random.default_rng(sum(nelec))
    state = random_determinants(rng, 4, nelec, share=0.6)
    assert witness_of(ham, state).upper_bound == pytest.approx(
        highest_energy(state, ham), abs=1e-11
    )


@pytest.mark.parametrize("active", [(1, 1), (2, 1), (2, 2)])
def test_a_filled_core_is_folded_in(active):
    ham = stored_as("by spin", 4, (active[0] + 1, active[1] + 1), 2)
    state = random_determinants(np.random.default_rng(0), 3, active)
    alpha, beta = (np.insert(own, 0, True, axis=1) for own in (state.alpha, state.beta))
    state = replace(state, alpha=alpha, beta=beta)
    assert witness_of(ham, state).upper_bound == pytest.approx(
        highest_energy(state, ham), abs=1e-11
    )


@pytest.mark.parametrize("nelec", [(2, 2), (2, 1), (1, 2)])
@pytest.mark.parametrize("admixture", [0, 1e-6, 1e-3, 0.3])
def test_a_lower_state_of_a_higher_spin_is_charged(nelec, admixture):
    """Hund's coupling puts the highest spin lowest, so any admixture lowers the plain energy."""
    eri = 0.5 * np.einsum("ps,qr->pqrs", *[np.eye(4)] * 2)
    ham = Hamiltonian(0.1 * random_hamiltonian(4, nelec, 0).h1, eri, 0.0, nelec)
    order, matrix = fci.direct_spin1.pspace(ham.h1, eri, 4, nelec)
    operator = fci.direct_nosym.absorb_h1e(ham.h1, eri, 4, nelec, 0.5)
    matrix = np.array(
        [fci.direct_nosym.contract_2e(operator, v, 4, nelec).ravel() for v in np.eye(len(order))]
    )
    energies, vectors = np.linalg.eigh(matrix)
    exact = exact_energy(ham, "spin")
    wanted = vectors[:, np.abs(energies - exact).argmin()]
    assert energies[0] < exact - 0.1
    state = fci_state((wanted + admixture * vectors[:, 0])[None], 4, nelec)
    found = witness_of(ham, state, sector="spin").upper_bound
    assert exact - 1e-13 < found < exact + 1e-11 + 100 * admixture**2


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.slow
def test_random_states_bound_their_part_of_the_lowest_spin(layout, seed):
    rng, nelec = np.random.default_rng(seed), [(2, 1), (1, 2), (3, 1), (1, 1)][seed % 4]
    ham = random_hamiltonian(4, nelec, seed)
    state = LAYOUTS[layout](rng, 4, nelec, orbitals=random_orbitals(rng, 4, 4))
    assert (
        highest_energy(state, ham, pure=True) <= witness_of(ham, state, sector="spin").upper_bound
    )


def exact_quotient(state, ham):
    operator, vector = exact_rationals.hamiltonian(ham), {}
    for word, (weight,) in amplitudes(state, Fraction).items():
        creators = exact_rationals.Operator.word(ham.norb, [(2 * p + s, 1) for p, s in word])
        vector |= {
            row: sign * weight for (row, column), sign in creators.entries.items() if not column
        }
    terms = (v * vector.get(i, 0) * vector.get(j, 0) for (i, j), v in operator.entries.items())
    return sum(terms) / sum(value**2 for value in vector.values())


@pytest.mark.parametrize("scale", [1e-300, 1e-8, 1.0, 1e150])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.slow
def test_rounding_is_charged_in_exact_arithmetic(layout, seed, scale):
    """Integrals of very different sizes, and a constant that cancels the energy."""
    rng, nelec = np.random.default_rng(seed), [(1, 1), (2, 1), (2, 2)][seed]
    norb = 2 + seed // 2
    factors = scale**0.5 * rng.normal(size=(3, norb * (norb + 1) // 2)) * [[1e-6], [1], [1e3]]
    h1 = scale * random_hamiltonian(norb, nelec, seed).h1
    ham = Hamiltonian.from_cderi(h1, factors, 0.0, nelec)
    ham = ham if seed else Hamiltonian(h1, ham.eri, 0.0, nelec)
    state = LAYOUTS[layout](rng, norb, nelec)
    ham.ecore = -float(exact_quotient(state, ham))
    exact = exact_quotient(state, ham)
    assert 0 <= Fraction(witness_of(ham, state).upper_bound) - exact < 0.1 * scale + 1e-280


@pytest.mark.parametrize("stretch", [-1e-7, -1e-12, 1e-12, 1e-7])
def test_orbitals_that_are_not_quite_orthonormal_gain_nothing(stretch):
    ham, rng = random_hamiltonian(3, (1, 1), 0), np.random.default_rng(0)
    state = random_determinants(rng, 3, (1, 1), orbitals=random_orbitals(rng, 3, 3))
    found = witness_of(ham, replace(state, orbitals=(1 + stretch) * state.orbitals)).upper_bound
    assert 0 < found - highest_energy(state, ham) < 1e-10 + 1e3 * abs(stretch)
    with pytest.raises(VerificationError, match="not orthonormal"):
        witness_of(ham, replace(state, orbitals=1.001 * state.orbitals))


def test_a_long_chain_of_isometries_keeps_its_allowance_small():
    """Bonding dimers, whose energy is known, in a gauge that mixes the states of each bond."""
    sites, rng = 40, np.random.default_rng(0)
    bonds, values = [], []
    for pair in range(sites // 2):
        turns = [random_orbitals(rng, 3, 3)[0] for _ in range(2)]
        bonds += [np.array([(pair, 0, 3), (pair + 1, 0, 3)]), np.array([(pair + 1, 0, 1)])]
        values.append(np.concatenate([turn[0] for turn in turns]))
        values.append(np.concatenate([turn[0] for turn in turns]) * 0.5**0.5)
    ham = Hamiltonian(*hubbard_integrals(sites, 4.0), nelec=(sites // 2, 0))
    found = witness_of(ham, MatrixProduct(bonds=tuple(bonds), values=tuple(values)))
    assert -sites / 2 <= found.upper_bound < -sites / 2 + 1e-5


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_state_outside_the_irrep_is_refused(layout):
    ham = symmetric_hamiltonian((0, 1, 0), (1, 1), 0)
    state = LAYOUTS[layout](np.random.default_rng(0), 3, (1, 1))
    with pytest.raises(VerificationError, match="not in irrep 1"):
        witness_of(ham, state, target=Target(irrep=1, orbsym=(0, 1, 0)))
    mixed = replace(state, orbitals=random_orbitals(np.random.default_rng(0), 3, 3))
    with pytest.raises(VerificationError, match="an orbital mixes irreps"):
        witness_of(ham, mixed, target=Target(irrep=1, orbsym=(0, 1, 0)))


def test_the_second_eigenvalue_needs_two_independent_states():
    ham, second = symmetric_hamiltonian((0, 1, 0), (1, 1), 0), Target(root=1)
    even, odd = determinant([1, 0, 0], [1, 0, 0]), determinant([1, 0, 0], [0, 1, 0])
    found = witness_of(ham, even, odd, target=second, signs=(0, 1, 0))
    assert exact_levels(ham, "sz", None)[1] <= found.upper_bound
    assert found.upper_bound == pytest.approx(max(highest_energy(s, ham) for s in (even, odd)))
    twice = replace(even, coefficients=np.array([[1.0], [2.0]]))
    for states, signs, complaint in (
        ([even], (), "needs two vectors"),
        ([twice], (), "dependent"),
        ([even, odd], (), "nothing shows"),
        ([even, even], (0, 1, 0), "do not tell"),
    ):
        with pytest.raises(VerificationError, match=complaint):
            witness_of(ham, *states, target=second, signs=signs)


def test_two_states_pay_for_the_terms_that_couple_them():
    ham = Hamiltonian([[0, -1], [-1, 0]], np.zeros((2,) * 4), nelec=(1, 0))
    states = determinant([1, 0], [0, 0]), determinant([0, 1], [0, 0])
    assert witness_of(ham, *states, target=Target(root=1), signs=(0, 1)).upper_bound >= 1


def test_a_state_with_spin_is_its_own_twin_only_without_a_field():
    state, about = determinant([1, 0], [0, 0]), {"sector": "n", "target": Target(root=1)}
    free = Hamiltonian(np.diag([-1.0, 1.0]), np.zeros((2,) * 4), nelec=(1, 0))
    assert witness_of(free, state, **about).upper_bound == pytest.approx(-1)
    field = Hamiltonian([np.diag([-1.0, 1.0]), np.eye(2)], np.zeros((2,) * 4), nelec=(1, 0))
    with pytest.raises(VerificationError, match="needs two vectors"):
        witness_of(field, state, **about)


GOOD = random_determinants(np.random.default_rng(0), 3, (2, 1))
CHAIN = random_matrix_product(np.random.default_rng(0), 3, (2, 1))
MALFORMED = {
    "the electrons": random_determinants(np.random.default_rng(0), 3, (2, 2)),
    "differ in their electrons": replace(GOOD, alpha=np.tri(3, dtype=bool)),
    "listed twice": replace(GOOD, beta=GOOD.beta[[0, 0, 1]]),
    "rising order": replace(GOOD, pairs=np.zeros((9, 2), dtype=int)),
    "not listed": replace(GOOD, pairs=np.full((9, 2), -1)),
    "coefficients have the wrong": replace(GOOD, coefficients=GOOD.coefficients.astype("f4")),
    "zero or dependent": replace(GOOD, coefficients=0 * GOOD.coefficients),
    "overflow": replace(GOOD, coefficients=1e200 * GOOD.coefficients),
    "2 vectors": replace(GOOD, coefficients=np.eye(2, 9)),
    "orbitals have the wrong": replace(GOOD, orbitals=np.ones((1, 4, 3))),
    "values, and needs": replace(CHAIN, values=CHAIN.values[::-1][:1] * 3),
    "impossible or repeated": replace(CHAIN, bonds=(CHAIN.bonds[0] * [1, 1, 0], *CHAIN.bonds[1:])),
    "or overflow": replace(CHAIN, values=tuple(np.nan * v for v in CHAIN.values)),
}


@pytest.mark.parametrize("complaint", MALFORMED)
def test_malformed_states_are_refused(complaint):
    with pytest.raises(VerificationError, match=complaint):
        witness_of(random_hamiltonian(3, (2, 1), 0), MALFORMED[complaint])


def test_a_pure_spin_needs_shared_orbitals_and_integrals_without_spin():
    unrestricted = replace(GOOD, orbitals=random_orbitals(np.random.default_rng(0), 3, 3, 2))
    with pytest.raises(VerificationError, match="share their orbitals"):
        witness_of(random_hamiltonian(3, (2, 1), 0), unrestricted, sector="spin")
    with pytest.raises(VerificationError, match="free of spin"):
        witness_of(random_hamiltonian(3, (2, 1), 0, True), GOOD, sector="spin")
    triplet = Determinants(
        alpha=all_strings(2, 1), beta=all_strings(2, 1), coefficients=np.array([[0.0, 1, -1, 0]])
    )
    with pytest.raises(VerificationError, match="no part with the spin"):
        witness_of(random_hamiltonian(2, (1, 1), 0), triplet, sector="spin")


def test_a_claim_below_the_energy_is_refused():
    ham = random_hamiltonian(3, (2, 1), 0)
    witness = witness_of(ham, GOOD)
    assert witness.verify(ham) == witness.upper_bound
    for claim in (witness.upper_bound - 1e-8, np.nan):
        with pytest.raises(VerificationError, match="proves only") as caught:
            replace(witness, upper_bound=claim).verify(ham)
        assert caught.value.cause == "witness"


LARGE = {
    "complete": lambda rng: random_determinants(rng, 10, (5, 5)),
    "sparse": lambda rng: random_determinants(rng, 12, (4, 3), share=0.05),
    "rotated": lambda rng: random_determinants(
        rng, 24, (1, 1), orbitals=random_orbitals(rng, 24, 24)
    ),
    "matrix product": lambda rng: random_matrix_product(rng, 8, (4, 4), widest=14),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
def test_a_check_keeps_within_its_limits(name):
    state = LARGE[name](np.random.default_rng(0))
    ham = random_hamiltonian(state.size, state.nelec, 0)
    witness, outcomes = witness_of(ham, state), []
    with pytest.raises(WorkLimitError):
        witness.verify(ham, max_work=1e5)
    for megabytes in (0.5, 1, 2, 4, 8, 16, 64):
        tracemalloc.start()
        try:
            assert witness.verify(ham, max_memory=megabytes) == pytest.approx(witness.upper_bound)
            outcomes.append("verified")
        except MemoryLimitError:
            outcomes.append("refused")
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak <= 1e6 * megabytes + 0.5e6, outcomes  # Python's own objects are not counted
    assert (outcomes[0], outcomes[-1]) == ("refused", "verified")
