"""Gaps between the states of one Hamiltonian, and Eckart's bound, against PySCF's FCI."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracles import WATER, mean_field
from pyscf import fci

from pyscf_sos import (
    Bracket,
    Certificate,
    ContradictionError,
    bound_gap,
    bound_overlap,
    solve,
)
from pyscf_sos.certificate import IdealTerm, Target
from pyscf_sos.polynomials import Polynomials


@pytest.fixture(scope="module")
def mf():
    return mean_field(WATER, symmetry=True)


@pytest.fixture(scope="module")
def ham(mf):
    return mf.SOS(4, 4).get_hamiltonian()


@pytest.fixture(scope="module")
def singlets(ham):
    """Their energies, vectors and irreps."""
    energies, vectors = fci.direct_spin1.FCI().kernel(
        ham.h1, ham.eri, 4, (2, 2), ecore=ham.ecore, nroots=36
    )
    kept = [k for k, vector in enumerate(vectors) if fci.spin_square(vector, 4, 4)[0] < 1e-6]
    irreps = [fci.addons.guess_wfnsym(vectors[k], 4, (2, 2), ham.orbsym) for k in kept]
    return energies[kept], np.array(vectors)[kept].reshape(len(kept), -1), np.array(irreps)


def test_a_spectral_gap_is_proven(mf, ham, singlets):
    exact = singlets[0][1] - singlets[0][0]
    for gap in bound_gap(ham, ham, root=(0, 1)), bound_gap(mf.SOS(4, 4), mf.SOS(4, 4, root=1)):
        assert gap.sign == 1 and 0.8 * exact < gap.lower <= exact <= gap.upper < exact + 1e-3


def test_a_degenerate_ground_state_has_no_gap():
    hydroxyl = mean_field("O 0 0 0; H 0 0 0.97", spin=1, symmetry=True).SOS(4, 5).get_hamiltonian()
    gap = bound_gap(hydroxyl, hydroxyl, root=(0, 1))
    assert not gap.proven and gap.lower <= 0 <= gap.upper < 1e-2


def test_each_irrep_gets_a_checkpoint(ham, singlets, tmp_path):
    energies, _, irreps = singlets
    exact = energies[irreps == 2][0] - energies[0]
    for _ in range(2):
        gap = bound_gap(ham, ham, wfnsym=("A1", "B1"), checkpoint=tmp_path / "gap")
        assert 0.8 * exact < gap.lower <= exact <= gap.upper
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gap.a", "gap.b"]


def test_the_states_of_a_gap_are_checked_before_any_solve(mf, ham):
    steps = []
    with pytest.raises(ValueError, match="no irrep of C2v"):
        bound_gap(ham, ham, wfnsym=("A1", "E1"), callback=steps.append)
    with pytest.raises(ValueError, match="a pair for a and b"):
        bound_gap(ham, ham, root=(0, 1, 1), callback=steps.append)
    for other in mf.SOS(4, 4), Bracket(0, 1):
        with pytest.raises(TypeError, match="b has none"):
            bound_gap(ham, other, root=(0, 1), callback=steps.append)
    assert not steps


@pytest.mark.parametrize("wfnsyms", [(None, None), (0, 0), (None, 0), (2, None), (2, 2)])
def test_eckarts_bound_lies_below_the_overlaps(ham, singlets, wfnsyms):
    ground, second = (solve(ham, wfnsym=w, root=root) for root, w in enumerate(wfnsyms))
    energies, vectors, irreps = singlets
    for irrep in set(wfnsyms) - {None}:
        energies, vectors = energies[irreps == irrep], vectors[irreps == irrep]
    rng = np.random.default_rng(0)
    spreads = np.geomspace(1e-3, 1, 60)[:, None]
    trials = np.eye(len(energies))[0] + spreads * rng.standard_normal((60, len(energies)))
    for weights in trials**2 / (trials**2).sum(axis=1, keepdims=True):
        assert 0 <= bound_overlap(ground, second.certificate, weights @ energies) <= weights[0]


def test_the_overlap_of_hartree_fock(mf, singlets):
    found = bound_overlap(mf.SOS(4, 4), mf.SOS(4, 4, root=1), mf.e_tot)
    assert 0.9 < found <= singlets[1][0, 0] ** 2


def claim(bound, **changes):
    plain = Certificate("dqg", "spin", (1, 1), 2, bound, bound, (), fingerprint=(1e9, 1.0, 2.0))
    return replace(plain, **changes)


def test_the_overlap_is_rounded_down_and_clipped():
    ground, second = claim(0.0), claim(10.0, target=Target(root=1))
    for energy in range(11):
        exact = Fraction(10 - energy, 10)
        assert exact - 2e-16 <= Fraction(bound_overlap(ground, second, energy)) <= exact
    assert bound_overlap(ground, second, 11) == 0
    assert bound_overlap(claim(12.0), second, 12) == 0
    with pytest.raises(ContradictionError, match="total spin S = 0"):
        bound_overlap(ground, second, -1e-9)
    with pytest.raises(ValueError, match="finite number"):
        bound_overlap(ground, second, np.nan)
    with pytest.raises(TypeError, match="not float"):
        bound_overlap(0.0, second, 1)


CUSTOM = Polynomials.from_terms([{((0, 0),): 1.0}])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"target": None}, "second must be a bound for root=1"),
        ({"sector": "sz"}, "same sector"),
        ({"nelec": (2, 0)}, "same sector"),
        ({"target": Target(root=1, irrep=1, orbsym=(0, 1))}, "same sector"),
        ({"target": Target(root=1, irrep=0, orbsym=(0, 0))}, "same sector"),
        ({"fingerprint": (1e9, 1.0, 2.0 + 1e-9)}, "different Hamiltonians"),
        ({"fingerprint": ()}, "no fingerprints"),
        ({"ideal": (IdealTerm(CUSTOM, CUSTOM),)}, "custom constraints"),
    ],
)
def test_bounds_that_do_not_belong_together_are_refused(changes, cause):
    ground = claim(0.0, target=Target(irrep=0, orbsym=(0, 1)))
    with pytest.raises(ValueError, match=cause):
        bound_overlap(ground, claim(1.0, **{"target": Target(root=1)} | changes), 0.5)
