"""Intervals for ``FermionOperator``s, against OpenFermion's own matrices."""

import openfermion as of
import pytest
from openfermion import FermionOperator as Op

from openfermion_sos import bound_expectation
from pyscf_sos import Interval, RepresentationError, VerificationError

HUBBARD = of.fermi_hubbard(4, 1, 1.0, 4.0, periodic=False)
ENERGY, STATE = of.jw_get_ground_state_at_particle_number(of.get_sparse_operator(HUBBARD), 4)
SPIN_FLIP = Op("0^ 1") + Op("1^ 0")


@pytest.mark.parametrize(
    ("operator", "settings"),
    [
        (Op("0^ 0 1^ 1"), {"n_electrons": 4}),
        (Op("0^ 2") + Op("2^ 0"), {"n_electrons": (2, 2), "sector": "spin"}),
        (Op("0^ 1 3^ 2") + Op("2^ 3 1^ 0") + SPIN_FLIP, {"n_electrons": (2, 2)}),
        (Op("0^ 0") + Op("0^ 1^") + Op("1 0"), {"n_electrons": 4}),
    ],
)
@pytest.mark.slow
def test_hubbard_chain(operator, settings, tmp_path):
    exact = of.expectation(of.get_sparse_operator(operator, 8), STATE).real
    found = bound_expectation(HUBBARD, operator, ENERGY + 1e-9, "dqg+t1+t2", **settings)
    assert found.lower <= exact <= found.upper < found.lower + 0.1
    assert found.verify(HUBBARD, operator) == pytest.approx((found.lower, found.upper))
    with pytest.raises(VerificationError, match="end claims"):
        found.verify(HUBBARD, 2 * operator)
    found.save(tmp_path / "found.h5")
    assert Interval.load(tmp_path / "found.h5").verify() == pytest.approx(found.verify())


@pytest.mark.parametrize(
    ("operator", "error", "complaint"),
    [
        (SPIN_FLIP, RepresentationError, "cannot reach the term"),
        (Op("0^ 0 1^ 1 2^ 2"), RepresentationError, "cannot reach the term"),
        (Op("0^ 2"), ValueError, "the operator is not Hermitian"),
        (Op("9^ 9"), ValueError, "the operator acts on 10 modes"),
    ],
)
def test_operators_out_of_reach(operator, error, complaint):
    with pytest.raises(error, match=complaint):
        bound_expectation(HUBBARD, operator, n_electrons=4)


def test_a_short_run_warns():
    with pytest.warns(RuntimeWarning, match="not converged: max_cycle"):
        found = bound_expectation(HUBBARD, Op("0^ 0"), n_electrons=4, max_cycle=2)
    assert -1e-12 < found.lower <= 0.5 <= found.upper < 1 + 1e-12
