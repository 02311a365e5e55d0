"""The unit of energy changes no answer."""

import numpy as np
import pytest
from fcidump_text import momentum_hubbard
from oracles import chain, exact_energy, hubbard_integrals, molecular_hamiltonian, random_integrals

from pyscf_sos import Hamiltonian, RepresentationError, solve, write_sdpa
from pyscf_sos.relaxation.frame import best_frame

SCALES = [1.6e-19, 1e-8, 1e8]


def scaled(ham, scale):
    return Hamiltonian(scale * ham.h1, scale * ham.eri, scale * ham.ecore, ham.nelec)


@pytest.fixture(scope="module")
def systems():
    return molecular_hamiltonian(chain(4)), Hamiltonian(*hubbard_integrals(4, 4.0), nelec=4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algebra", "solver"), [("dqg", "auto"), ("spin-free", "auto"), ("spin-free", "ipm")]
)
def test_bounds_scale(systems, algebra, solver):
    for ham in systems:
        exact, usual = exact_energy(ham, "spin"), solve(ham, algebra, solver=solver).e_sos
        for scale in SCALES:
            result = solve(scaled(ham, scale), algebra, conv_tol=1e-5 * scale, solver=solver)
            assert result.e_sos / scale <= exact
            assert result.e_sos / scale == pytest.approx(usual, abs=3e-5)


@pytest.mark.parametrize("scale", SCALES)
def test_the_symmetry_that_is_found_does_not_depend_on_the_unit(systems, scale):
    for ham, irreps in zip([*systems, Hamiltonian(*random_integrals(4, 0))], (2, 4, 1)):
        usual, frame = best_frame(ham, 5e-7), best_frame(scaled(ham, scale), 5e-7 * max(scale, 1))
        assert frame.irreps == usual.irreps == irreps
        assert frame.neglected <= 1e-9 * scale


@pytest.mark.parametrize("scale", SCALES)
def test_four_fold_attraction(scale):
    ham = scaled(Hamiltonian(*momentum_hubbard(3, -4.0), nelec=2), scale)
    assert -6 - 1e-5 < solve(ham, conv_tol=1e-6 * scale).e_sos / scale <= -6 + 1e-14
    for algebra in ("spin-free", "d"):
        with pytest.raises(RepresentationError, match=f"'{algebra}' cannot represent"):
            solve(scaled(Hamiltonian(*hubbard_integrals(3, -4.0)), scale), algebra, "fock")


def test_spin_free_charges_a_slight_four_fold_part(systems):
    usual = systems[0]
    ham = Hamiltonian(usual.h1, usual.eri + 1e-10 * momentum_hubbard(4)[1], usual.ecore, 4)
    assert ham.pair_matrix is None
    result = solve(ham, "spin-free")
    assert result.converged
    assert result.e_sos == pytest.approx(solve(usual, "spin-free").e_sos, abs=1e-5)


def read_sdpa(path):
    _, _, _, sizes, objective, *entries = path.read_text().splitlines()
    return sizes, np.array(objective.split(), dtype=float), np.loadtxt(entries, ndmin=2)


@pytest.mark.parametrize("algebra", ["dqg", "spin-free"])
def test_sdpa_files_lose_no_term_at_a_small_scale(algebra, tmp_path):
    ham = Hamiltonian(*random_integrals(3, 0), nelec=2)
    write_sdpa(ham, tmp_path / "usual", algebra)
    write_sdpa(scaled(ham, 2.0**-120), tmp_path / "small", algebra)
    usual, small = read_sdpa(tmp_path / "usual"), read_sdpa(tmp_path / "small")
    assert usual[0] == small[0]
    assert np.array_equal(usual[2][:, :4], small[2][:, :4])


def test_sdpa_file_of_a_program_without_variables(tmp_path):
    ham = Hamiltonian([[-1.5]], [[[[0.75]]]], 0.25, (1, 1))
    with pytest.warns(UserWarning, match="the energy is the constant"):
        assert write_sdpa(ham, tmp_path / "file") == pytest.approx(2 * -1.5 + 0.75 + 0.25)
    sizes, objective, entries = read_sdpa(tmp_path / "file")
    assert (sizes, objective.tolist(), entries.tolist()) == ("1", [1], [[1, 1, 1, 1, 1]])
