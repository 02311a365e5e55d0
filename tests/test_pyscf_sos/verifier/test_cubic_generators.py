"""Cubic generators with their adjoints, against matrices and exact rationals."""

from dataclasses import replace
from fractions import Fraction

import exact_rationals as exact
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import polynomial_matrices

from openfermion_sos.operators.expansion import right_hand_side
from pyscf_sos import Certificate, MemoryLimitError, VerificationError, WorkLimitError
from pyscf_sos.certificate import Squares
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ZERO = Polynomials.from_terms([{}])


def random_block(rng, norb, terms, creates, scales=(1.0, 1.0)):
    """Any modes, so with repeated words, repeated factors, and no conserved spin."""
    ladders = 2 * rng.integers(2 * norb, size=(terms, 3)).astype(np.int32)
    ladders[:, 0] += creates
    ladders[: terms // 4] = [[2 * rng.integers(2 * norb), -1, -1] for _ in range(terms // 4)]
    table = Polynomials(
        3, rng.integers(3, size=terms), scales[0] * rng.uniform(-1, 1, terms), ladders
    )
    return Squares("", scales[1] * rng.uniform(-1, 1, (2, 3)), (table,), with_adjoints=True)


def draft(norb, *blocks):
    return Certificate("custom", "fock", None, norb, 0.0, -1e300, blocks)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), terms=st.integers(4, 40))
def test_the_contraction_is_the_sum_of_the_squares(seed, terms):
    rng = np.random.default_rng(seed)
    certificate = draft(3, *(random_block(rng, 3, terms, creates) for creates in (0, 1, 1)))
    matrix = np.zeros((64, 64))
    for block in certificate.squares:
        (table,) = block.components
        cubic = replace(table, coefficient=table.coefficient * (table.ladders[:, 2] >= 0))
        whole, part = (
            np.tensordot(block.factor, polynomial_matrices(3, t), 1) for t in (table, cubic)
        )
        matrix += sum(o.T @ o + c @ c.T for o, c in zip(whole, part))
    ham = Polynomials.from_terms([right_hand_side(certificate, {})])
    np.testing.assert_allclose(polynomial_matrices(3, ham)[0], matrix, atol=1e-12)
    assert -1e-10 < certify(certificate, ham).lower_bound <= 0
    assert certify(certificate, ZERO).lower_bound <= -np.linalg.norm(matrix, 2)


@pytest.mark.parametrize("creates", [0, 1])
@pytest.mark.parametrize("first", [-1074, -800, -540, -530, -300, 0, 500])
def test_allowances_over_the_range_of_doubles(first, creates):
    rng = np.random.default_rng(first + 2000)
    for second in (-1040, -535, -500, 0, 5, 500):
        certificate = draft(2, random_block(rng, 2, 8, creates, (2.0**first, 2.0**second)))
        terms = right_hand_side(certificate, {})
        ham = Polynomials.from_terms([{w: c for w, c in terms.items() if np.isfinite(c)}])
        if first + second > 600:
            with pytest.raises(VerificationError, match="overflow"):
                certify(certificate, ham)
            continue
        error = exact.residual(certificate.expanded(), exact.table(2, ham)[0]).largest_row_sum()
        assert Fraction(certify(certificate, ham).lower_bound) <= -error


@pytest.mark.parametrize(
    "words",
    [
        [[1, 2, 4], [0, 2, 4]],
        [[1, 3, 4]],
        [[0, 3, 4]],
        [[0, 2, -1]],
        [[1, -1, -1]],
        [[-1, 0, 2]],
        [[0]],
    ],
)
def test_other_words_are_refused(words):
    table = Polynomials(1, np.zeros(len(words), int), np.ones(len(words)), np.array(words))
    with pytest.raises(VerificationError, match="invalid certificate"):
        draft(2, Squares("", np.ones((1, 1)), (table,), with_adjoints=True)).verify(ZERO)


def test_a_long_chain_of_words_is_refused_before_the_work():
    modes = np.arange(30_000)
    ladders = np.column_stack([2 * modes + 1, 2 * modes + 2, 2 * modes + 4])
    table = Polynomials(1, 0 * modes, np.ones(len(modes)), ladders)
    certificate = draft(16_000, Squares("", np.ones((1, 1)), (table,), with_adjoints=True))
    with pytest.raises((MemoryLimitError, WorkLimitError)):
        certificate.verify(ZERO, max_memory=200)


@pytest.mark.parametrize("creates", [0, 1])
def test_blocks_that_are_taken_together_give_the_sum_of_their_squares(creates):
    rng = np.random.default_rng(creates)
    blocks = [replace(random_block(rng, 3, 20, creates), name=f"T:{k}") for k in range(5)]
    blocks[2] = replace(blocks[2], factor=blocks[2].factor[:1])
    certificate = draft(3, *blocks)
    apart = draft(3, *(replace(block, name=f"T{k}:") for k, block in enumerate(blocks)))
    assert certify(certificate, ZERO).lower_bound == pytest.approx(certify(apart, ZERO).lower_bound)
    assert certify(certificate, ZERO).lower_bound < -1


def test_threads_change_no_bit(monkeypatch):
    rng, bounds = np.random.default_rng(0), set()
    certificate = draft(6, *(random_block(rng, 6, 400, creates) for creates in (0, 1, 1)))
    monkeypatch.setattr("pyscf_sos.verifier.expansion.BATCH", 500)
    for threads in (1, 2, 7):
        monkeypatch.setattr("pyscf_sos.verifier.meter._FEWEST_STEPS", 0)
        monkeypatch.setattr("pyscf_sos.verifier.meter.Meter._threads", threads)
        bounds.add(certify(certificate, ZERO).lower_bound)
    assert len(bounds) == 1
