"""Costs, against operator matrices, closed forms and published values."""

import math
from dataclasses import replace
from functools import cache
from importlib.resources import files

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import FermionOperator, fermi_hubbard, jordan_wigner
from oracles import (
    QUADRATIC_ALGEBRAS,
    certificate_matrices,
    chain,
    exact_energy,
    hamiltonian_matrix,
    hubbard_integrals,
    integrals_of,
    ladder,
    molecular_hamiltonian,
    random_hamiltonian,
    sector_basis,
    word_matrix,
)
from pyscf.tools import fcidump

from openfermion_sos import decompose, from_certificate, lattice
from openfermion_sos.costs import (
    dfthc_toffolis,
    estimate_cost,
    export_dfthc,
    generator_normalizations,
    minimize_normalization,
    truncate,
)
from openfermion_sos.costs.density import best_shifted, principal_axes, shifted
from openfermion_sos.costs.encoding import Encoding
from pyscf_sos import Certificate, Hamiltonian, solve
from pyscf_sos.certificate import DensitySquares, IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials

FE2S2_ENERGY, FEMOCO_ENERGY = -116.6055156, -269.060206
CASES = [
    *((algebra, "fock", (2, 1)) for algebra in QUADRATIC_ALGEBRAS),
    ("spin-free", "n", (1, 1)),
    ("spin-free", "spin", (2, 1)),
    ("g-same-spin", "spin", (1, 1)),
    ("g", "sz", (1, 1)),
    ("dqg", "n", (2, 1)),
    ("dqg", "sz", (2, 1)),
    ("dqg", "spin", (2, 2)),
    ("dqg+t1+t2'", "n", (2, 1)),
]
seeds = st.integers(0, 2**32 - 1)


@cache
def solved(algebra, sector, nelec):
    ham = random_hamiltonian(3, nelec, seed=5)
    return ham, from_certificate(solve(ham, algebra, sector).certificate)


@cache
def hydrogen():
    return molecular_hamiltonian(chain(4))


def normalization(dec):
    return estimate_cost(dec, dec.lower_bound).normalization


def operator_norms(dec):
    n = dec.certificate.norb
    matrices = (sum(c * word_matrix(n, w) for w, c in o.terms.items()) for o in dec.generators)
    return np.array([np.linalg.norm(matrix.toarray(), 2) for matrix in matrices])


def with_generators(norb, *generators):
    """The decomposition of ``Σ O†O`` that has just these generators."""
    block = Squares("O", np.eye(len(generators)), (Polynomials.from_terms(generators),))
    return from_certificate(Certificate("custom", "fock", None, norb, 0.0, 0.0, (block,)))


def price(norb, terms):
    (value,) = generator_normalizations(with_generators(norb, terms))
    return value


def one_body(matrix):
    return {((p, 1), (q, 0)): value for (p, q), value in np.ndenumerate(matrix)}


def spin_free_normalization(certificate):
    """``Λ`` from the closed forms for densities and for ladder operators."""
    n, total = certificate.norb, sum(np.square(b.factor).sum() for b in certificate.squares)
    for packed, centre in zip(certificate.density.vectors, certificate.density.centres):
        matrix = np.zeros((n, n))
        matrix[np.tril_indices(n)] = packed
        values = np.linalg.eigvalsh(matrix, "L")
        total += 0.25 * (abs(values.sum() - centre) + np.abs(values).sum()) ** 2
    return total + 0.5 * (certificate.energy - certificate.lower_bound)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_lambda_bounds_the_norm_of_every_generator(case):
    ham, dec = solved(*case)
    lambdas, norms = generator_normalizations(dec), operator_norms(dec)
    assert lambdas.shape == norms.shape
    assert np.all(lambdas >= norms * (1 - 1e-12))

    energy = exact_energy(ham, dec.sector)
    cost = estimate_cost(dec, energy, precision=2e-3)
    assert cost.normalization == pytest.approx(0.5 * lambdas @ lambdas)
    assert cost.gap == energy - dec.lower_bound
    # The walk has the eigenphase arccos(gap/Λ − 1), and λ_eff is the energy per unit of phase.
    phase = math.acos(cost.gap / cost.normalization - 1)
    assert cost.lambda_eff == pytest.approx(cost.normalization * math.sin(phase), abs=1e-7)
    further = math.acos((cost.gap + 2e-3) / cost.normalization - 1)
    assert cost.walk_steps == math.ceil(math.pi / 2 / (phase - further))
    if case[0] == "spin-free":
        assert cost.normalization == pytest.approx(spin_free_normalization(dec.certificate))
        assert cost.toffolis_per_step == dfthc_toffolis(
            3, len(dec.certificate.density.vectors), 3, 1
        )
        assert cost.toffolis == cost.walk_steps * cost.toffolis_per_step
    else:
        assert cost.toffolis is cost.toffolis_per_step is None


@settings(max_examples=60)
@given(seeds, st.integers(0, 6))
def test_lambda_of_any_polynomial_lies_between_its_norm_and_its_pauli_norm(seed, degree):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(0, degree + 1, size=8)
    words = [tuple(map(tuple, rng.integers(0, (4, 2), (k, 2)).tolist())) for k in lengths]
    terms = {word: rng.standard_normal() for word in words} | {(): 0.3}
    matrix = sum(c * word_matrix(2, word) for word, c in terms.items()).toarray()
    paulis = jordan_wigner(sum(FermionOperator(word, c) for word, c in terms.items()))
    assert np.linalg.norm(matrix, 2) - 1e-12 <= price(2, terms) <= paulis.induced_norm() + 1e-12


@settings(max_examples=20)
@given(seeds)
def test_lambda_matches_the_closed_forms(seed):
    rng = np.random.default_rng(seed)
    c, g = rng.standard_normal(6), rng.standard_normal((6, 6))
    for creates in (0, 1):
        linear = {((p, creates),): value for p, value in enumerate(c)}
        assert price(3, linear) == pytest.approx(np.linalg.norm(c))
    hermitian, skew = (np.linalg.norm(g + sign * g.T, "nuc") / 2 for sign in (1, -1))
    expected = abs(c[0] + g.trace() / 2) + (hermitian + skew) / 2
    assert price(3, one_body(g) | {(): c[0]}) == pytest.approx(expected)
    pairs = {((p, 0), (q, 0)): value for (p, q), value in np.ndenumerate(g)}
    assert price(3, pairs) == pytest.approx(skew)
    # A Hermitian one-body operator reaches its λ on a Slater determinant.
    dec = with_generators(3, one_body(g + g.T) | {(): c[0]})
    assert generator_normalizations(dec) == pytest.approx(operator_norms(dec))


@pytest.mark.parametrize("kind", ["cluster", "decoupled", "number"])
def test_lattice_generators(kind):
    hubbard, bonds = fermi_hubbard(3, 1, 1.0, 4.0), lattice.ring_clusters(3)
    algebra = (lattice.decoupled_algebra if kind == "decoupled" else lattice.cluster_algebra)(bonds)
    ideal = lattice.number_ideal(3, 2) if kind == "number" else None
    dec = decompose(hubbard, algebra + [lattice.density_block(3)] * (kind == "number"), ideal=ideal)
    cheaper = minimize_normalization(dec, max_cycle=8)
    for found in (dec, cheaper):
        assert np.all(generator_normalizations(found) >= operator_norms(found) * (1 - 1e-12))
        assert estimate_cost(found, found.lower_bound + 1).toffolis is None
    # The decoupled generators gain nothing from mixing.
    assert normalization(cheaper) <= (1 if kind == "decoupled" else 0.95) * normalization(dec)
    proven = cheaper.certificate.verify(Polynomials.from_terms([_real(hubbard)]))
    assert proven == pytest.approx(dec.lower_bound, abs=1e-9)


def _real(operator):
    return {word: value.real for word, value in operator.terms.items()}


def test_published_toffoli_counts():
    assert dfthc_toffolis(54, 10, 27, 27, rotation_bits=15, coefficient_bits=15) == 9997
    assert dfthc_toffolis(76, 15, 57, 19, rotation_bits=15, coefficient_bits=9) == 14563


def test_gradient_of_the_smoothed_normalization():
    rng = np.random.default_rng(0)
    for block in solved("dqg+t1+t2'", "n", (2, 1))[1].certificate.squares:
        encoding = Encoding(block.components)
        factor, step = rng.standard_normal((2, 3, block.factor.shape[1]))
        _, gradient, exact = encoding.smoothed(factor, 0.1)
        up, down = (encoding.smoothed(factor + h * step, 0.1)[0].sum() for h in (1e-5, -1e-5))
        assert np.vdot(gradient, step) == pytest.approx((up - down) / 2e-5, rel=1e-6)
        assert exact == pytest.approx(encoding.normalization(factor))


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.slow
def test_minimisation_keeps_the_identity_and_the_spectrum(case):
    ham, dec = solved(*case)
    cheaper = minimize_normalization(dec, max_cycle=20, max_time=None)
    assert normalization(cheaper) < normalization(dec)
    assert cheaper.lower_bound == dec.lower_bound
    assert cheaper.certificate.verify(ham) == pytest.approx(dec.lower_bound, abs=1e-9)
    assert np.all(generator_normalizations(cheaper) >= operator_norms(cheaper) * (1 - 1e-12))

    squares, shift = certificate_matrices(cheaper.certificate)
    walked = cheaper.lower_bound * np.eye(len(shift)) + squares
    assert np.abs(walked + shift - hamiltonian_matrix(ham)).max() < 1e-8
    assert np.abs(shift @ sector_basis(3, ham.nelec, dec.sector)).max() < 1e-8


@settings(max_examples=15)
@given(seeds, st.integers(1, 4), st.integers(0, 8), st.booleans(), st.sampled_from(["fock", "n"]))
def test_minimisation_of_spin_free_generators_at_any_filling(seed, norb, count, fitted, sector):
    electrons = count % (2 * norb + 1)
    ham = random_hamiltonian(norb, electrons, seed)
    if fitted:
        factors = np.random.default_rng(seed).standard_normal((3, norb * (norb + 1) // 2))
        ham = Hamiltonian.from_cderi(ham.h1, factors, nelec=electrons)
    dec = from_certificate(solve(ham, "spin-free", sector).certificate)
    cheaper = minimize_normalization(dec, max_cycle=12, leading=4)
    assert cheaper.certificate.verify(ham) == pytest.approx(dec.lower_bound, abs=1e-9)
    before, after = (spin_free_normalization(d.certificate) for d in (dec, cheaper))
    assert after <= before * (1 + 1e-12)


def test_minimisation_undoes_a_known_mixing():
    # Each n_p − ½ has λ = ½, and no orthogonal mixture of them is cheaper.
    centred = [{((p, 1), (p, 0)): 1.0, (): -0.5} for p in range(6)]
    certificate = with_generators(3, *centred).certificate
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((6, 6)))[0]
    block = replace(certificate.squares[0], factor=rotation)
    mixed = from_certificate(replace(certificate, squares=(block,)))
    assert normalization(mixed) > 2
    assert normalization(minimize_normalization(mixed)) == pytest.approx(6 / 8, rel=1e-4)


def test_minimisation_is_repeatable_and_survives_a_time_limit():
    ham, dec = solved("dqg", "n", (2, 1))
    first, second = (minimize_normalization(dec, max_cycle=8, max_time=None) for _ in range(2))
    assert normalization(first) == normalization(second)
    cut_short = minimize_normalization(dec, max_cycle=10**9, max_time=1e-9)
    assert cut_short.certificate.verify(ham) == pytest.approx(dec.lower_bound, abs=1e-9)


def test_rounding_of_large_generators_is_taken_off_the_bound():
    rng = np.random.default_rng(2)
    ham = Hamiltonian.from_cderi(np.eye(12), 3 * rng.standard_normal((40, 78)), nelec=4)
    dec = from_certificate(solve(ham, "spin-free", "n", max_cycle=5).certificate)
    cheaper = minimize_normalization(dec, max_cycle=4)
    assert dec.lower_bound - 1e-6 < cheaper.lower_bound < dec.lower_bound
    assert cheaper.certificate.verify(ham) >= cheaper.lower_bound


@pytest.mark.parametrize(
    "case", [("spin-free", "n", (1, 1)), ("dqg", "fock", (2, 1)), ("dqg", "spin", (2, 2))], ids=str
)
@pytest.mark.parametrize("fraction", [0.02, 0.4, 1.0])
def test_truncation_lowers_the_hamiltonian_by_at_most_its_error(case, fraction):
    ham, dec = solved(*case)
    lambdas = generator_normalizations(dec)
    whole, shift = certificate_matrices(dec.certificate)
    threshold, budget = 1.1 * fraction * lambdas.max(), fraction**3 * lambdas @ lambdas
    by_size, by_error = truncate(dec, threshold), truncate(dec, max_error=budget)
    assert by_error.error <= budget
    assert min(by_size.dropped, by_error.dropped) > 0 or lambdas.min() > threshold
    for truncation in (by_size, by_error):
        rest = truncation.decomposition
        kept, same_shift = certificate_matrices(rest.certificate)
        removed = np.linalg.eigvalsh(whole - kept)
        assert -1e-12 <= removed[0] <= removed[-1] <= truncation.error + 1e-12
        assert np.array_equal(shift, same_shift)
        assert len(generator_normalizations(rest)) == len(lambdas) - truncation.dropped
        assert rest.lower_bound <= exact_energy(ham, dec.sector)
    kept = generator_normalizations(by_size.decomposition)
    assert np.sum(kept >= threshold) == np.sum(lambdas >= threshold)


def test_truncation_drops_what_is_below_the_threshold():
    dec = with_generators(1, {((0, 0),): 2.0}, {((1, 0),): 0.1}, {((1, 1),): 0.2})
    for truncation in (truncate(dec, 0.25), truncate(dec, max_error=0.06)):
        assert (truncation.dropped, truncation.error) == (2, pytest.approx(0.05))
        assert truncation.decomposition.generators == [FermionOperator("0", 2.0)]
    assert truncate(dec, max_error=0.04).dropped == 1
    assert (truncate(dec, 0).dropped, truncate(dec, 0).error) == (0, 0)


@pytest.mark.parametrize(
    "ham",
    [
        random_hamiltonian(3, (1, 1), seed=3),
        Hamiltonian(*hubbard_integrals(3, 4.0), nelec=3),
        Hamiltonian(*hubbard_integrals(3, 0.0), nelec=4),
        Hamiltonian([[-1.0]], [[[[0.5]]]], nelec=1),
    ],
    ids=["random", "Hubbard", "free", "one orbital"],
)
@pytest.mark.parametrize("sector", ["fock", "n"])
def test_exported_factors_rebuild_the_hamiltonian(ham, sector, tmp_path):
    dec = from_certificate(solve(ham, "spin-free", sector).certificate)
    dec = minimize_normalization(dec, max_cycle=8)
    export_dfthc(dec, tmp_path / "factors")
    with np.load(tmp_path / "factors") as file:
        f, n = dict(file), ham.norb
    assert f.get("n_electrons") == (sum(ham.nelec) if sector == "n" else None)
    whole = hamiltonian_matrix(Hamiltonian(*integrals_of(f)))
    assert np.abs(whole - hamiltonian_matrix(ham)).max() < 1e-9
    rank, bases = f["U"].shape[:2]
    assert rank >= 2 and bases == max(1, (np.abs(f["W"]) > 1e-10).sum(axis=1).max())
    cost = estimate_cost(dec, dec.lower_bound)
    assert cost.toffolis_per_step == dfthc_toffolis(n, rank, bases, 1)
    shapes = [f[key].shape for key in ("U", "W", "w_B")]
    assert shapes == [(rank, bases, n), (rank, bases, 1), (rank, 1)]
    assert len(f["w_plus"]) + len(f["w_minus"]) == n
    for key in ("U", "u_plus", "u_minus"):
        assert np.linalg.norm(f[key], axis=-1) == pytest.approx(1)

    def annihilators(u):
        return [sum(u[p] * ladder(n, 2 * p + s, 0) for p in range(n)).toarray() for s in (0, 1)]

    unit = np.eye(4**n)
    total = dec.certificate.energy * unit
    for orbitals, weights, (constant,) in zip(f["U"], f["W"][:, :, 0], f["w_B"]):
        numbers = [sum(a.T @ a for a in annihilators(u)) for u in orbitals]
        root = (constant - weights.sum()) * unit + np.tensordot(weights, numbers, 1)
        total += root @ root / 2
    total += sum(w * a.T @ a for w, u in zip(f["w_plus"], f["u_plus"]) for a in annihilators(u))
    total += sum(w * a @ a.T for w, u in zip(f["w_minus"], f["u_minus"]) for a in annihilators(u))
    basis = sector_basis(n, ham.nelec, sector)
    assert np.abs((total - hamiltonian_matrix(ham)) @ basis).max() < 1e-8
    densities = np.square(np.abs(f["W"]).sum(axis=1) + np.abs(f["w_B"])).sum() / 4
    assert densities + f["w_plus"].sum() + f["w_minus"].sum() == pytest.approx(normalization(dec))


def test_spin_dependent_generators_have_no_circuit(tmp_path):
    h1, eri = hubbard_integrals(3, 4.0)
    ham = Hamiltonian((h1, h1 + np.diag([0.1, 0.2, 0.4])), eri)
    dec = from_certificate(solve(ham, "spin-free", "fock").certificate)
    assert estimate_cost(dec, exact_energy(ham, "fock")).toffolis is None
    for refused in (dec, solved("dqg", "n", (2, 1))[1]):
        with pytest.raises(ValueError, match="DFTHC form"):
            export_dfthc(refused, tmp_path / "factors.npz")
    assert not list(tmp_path.iterdir())


def test_open_shell_spin_constraint_cannot_be_priced():
    ham, dec = solved("dqg", "spin", (2, 1))
    _, shift = certificate_matrices(dec.certificate)
    assert np.abs(shift @ sector_basis(3, ham.nelec, "spin")).max() > 1e-3
    with pytest.raises(ValueError, match=r"S\+ vanishes only in expectation"):
        estimate_cost(dec, exact_energy(ham, "spin"))


@pytest.mark.parametrize(
    "constraint, multiplier, priced",
    [
        ("[0^ 0] - [1^ 1]", "[0^ 2]", False),
        ("[0^ 0] + [2^ 2] - []", "[0^ 2]", True),
        ("[0^ 0 1^ 1]", "[2^ 2]", True),
        ("[0^ 0 1^ 1]", "[0^ 2]", False),
        ("[0^ 1]", "[]", False),
    ],
)
def test_custom_shift_is_priced_only_if_it_annihilates_the_sector(constraint, multiplier, priced):
    r, f = (Polynomials.from_terms([FermionOperator(x).terms]) for x in (constraint, multiplier))
    certificate = with_generators(2, {((3, 0),): 1.0}).certificate
    dec = from_certificate(replace(certificate, sector="custom", ideal=(IdealTerm(r, f),)))
    if priced:
        assert estimate_cost(dec, 0.5).lambda_eff == pytest.approx(0.5)
    else:
        with pytest.raises(ValueError, match="cannot price"):
            estimate_cost(dec, 0.5)


@pytest.mark.parametrize(
    "call, complaint",
    [
        (lambda dec: estimate_cost(dec, dec.lower_bound - 1e-6), "below the lower bound"),
        (lambda dec: estimate_cost(dec, 1e6), "above the whole spectrum"),
        (lambda dec: estimate_cost(dec, math.nan), "energy must be a finite real number"),
        (lambda dec: estimate_cost(dec, "low"), "energy must be a finite real number"),
        (lambda dec: estimate_cost(dec, 0, precision=0), "precision"),
        (lambda dec: estimate_cost(dec, 0, rotation_bits=1.5), "rotation_bits"),
        (lambda dec: estimate_cost(dec.certificate, 0), "from_certificate"),
        (lambda dec: minimize_normalization(dec, max_cycle=-1), "max_cycle"),
        (lambda dec: minimize_normalization(dec, max_time=0), "max_time"),
        (lambda dec: minimize_normalization(dec, leading=0), "leading"),
        (lambda dec: truncate(dec), "either"),
        (lambda dec: truncate(dec, 0.1, max_error=0.1), "either"),
        (lambda dec: truncate(dec, -1), "threshold"),
        (lambda dec: export_dfthc(dec, "no such directory/factors.npz"), "no directory"),
        (lambda dec: dfthc_toffolis(54, 10, 0, 27), "bases"),
    ],
)
def test_bad_input_names_its_cause(call, complaint):
    with pytest.raises((ValueError, TypeError, OSError), match=complaint):
        call(solved("spin-free", "n", (1, 1))[1])


def along_eigenvectors(dec):
    """The textbook generators: the eigenvectors of the integrals, each with its best shift."""
    certificate = dec.certificate
    sizes = (certificate.norb, certificate.nelec and sum(certificate.nelec))
    density = principal_axes(certificate.density, *sizes)
    if certificate.sector == "n":
        density = best_shifted(density, *sizes)
    return from_certificate(replace(certificate, density=density))


@settings(max_examples=20)
@given(seeds, st.integers(0, 8))
def test_no_shift_is_better_than_the_best(seed, electrons):
    rng = np.random.default_rng(seed)
    start = DensitySquares(rng.standard_normal((1, 10)), rng.standard_normal(1), np.zeros(10), 0.0)
    best = best_shifted(start, 4, electrons)

    def cost(density):
        return spin_free_normalization(
            Certificate("spin-free", "n", None, 4, 0, 0, (), (), density)
        )

    others = (shifted(best, np.array([m]), 4, electrons) for m in (-1, -1e-3, 1e-3, 1))
    assert cost(best) <= min(map(cost, others)) + 1e-12


def test_fe2s2(data):
    dump = fcidump.read(str(data / "fe2s2.fcidump"), verbose=False)
    ham = Hamiltonian(dump["H1"], dump["H2"], dump.get("ECORE", 0.0), dump["NELEC"])
    fock, number = (from_certificate(solve(ham, "spin-free", s).certificate) for s in ("fock", "n"))
    cost = estimate_cost(along_eigenvectors(fock), FE2S2_ENERGY)
    assert (round(cost.normalization, 2), round(cost.lambda_eff, 2)) == (84.97, 12.85)

    cheaper = minimize_normalization(number, max_cycle=40, max_time=None, leading=80)
    assert cheaper.lower_bound == number.lower_bound
    assert cheaper.certificate.verify(ham) == pytest.approx(number.lower_bound, abs=1e-9)
    assert estimate_cost(cheaper, FE2S2_ENERGY).lambda_eff < 6.47  # the fit of Low et al.


@cache
def femoco():
    path = files("openfermion") / "resource_estimates/integrals/eri_reiher.h5"
    if not path.is_file():
        pytest.skip("this release of OpenFermion does not ship FeMoco")
    with h5py.File(path) as file:
        return Hamiltonian(file["h0"][()], file["eri"][()], nelec=54)


@pytest.mark.slow
def test_femoco_in_fock_space():
    dec = from_certificate(solve(femoco(), "spin-free", "fock", 1e-6).certificate)
    assert dec.lower_bound == pytest.approx(-272.525405, abs=1e-6)
    cost = estimate_cost(along_eigenvectors(dec), FEMOCO_ENERGY)
    assert (round(cost.normalization, 1), round(cost.lambda_eff, 2)) == (308.0, 46.07)


@pytest.mark.slow
def test_femoco_with_its_electron_count():
    dec = from_certificate(solve(femoco(), "spin-free", "n", 1e-6).certificate)
    assert dec.lower_bound == pytest.approx(-271.727575, abs=1e-6)
    start = estimate_cost(along_eigenvectors(dec), FEMOCO_ENERGY)
    assert (round(start.normalization, 1), round(start.lambda_eff, 2)) == (190.3, 31.75)

    cheaper = minimize_normalization(dec, max_cycle=24, max_time=None, leading=100)
    assert cheaper.certificate.verify(femoco()) == pytest.approx(dec.lower_bound, abs=1e-7)
    cost = estimate_cost(cheaper, FEMOCO_ENERGY)
    assert cost.normalization == pytest.approx(spin_free_normalization(cheaper.certificate))
    assert cost.lambda_eff < 21.4
