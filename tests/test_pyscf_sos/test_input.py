import re

import numpy as np
import pytest
from oracles import exact_energy, hubbard_integrals, random_hamiltonian, random_integrals
from pyscf import ao2mo

from pyscf_sos import Hamiltonian, MemoryLimitError, RepresentationError, solve

H1, ERI = random_integrals(3, 0)


def changed(array, index, amount):
    array = array.astype(type(amount))
    array[index] += amount
    return array


@pytest.mark.parametrize("norb", [1, 2, 3])
def test_every_packing(norb):
    h1, eri = random_integrals(norb, 1)
    packings = [ao2mo.restore(k, eri, norb) for k in (1, 4, 8)]
    for packed in [*packings, eri.reshape(norb**2, -1), eri.ravel(), eri + 0j, eri.tolist()]:
        for given in (packed, [packed] * 3):
            ham = Hamiltonian(h1, given)
            np.testing.assert_allclose(ham.eri, eri, atol=1e-15)
            assert not ham.spin_dependent


def test_input_is_copied():
    h1, eri = H1.copy(), ao2mo.restore(4, ERI, 3)
    ham = Hamiltonian(h1, eri)
    h1[:], eri[:] = 0, 0
    np.testing.assert_allclose(ham.h1, H1)
    np.testing.assert_allclose(ham.eri, ERI)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((changed(H1, (0, 0), np.nan), ERI), "h1.*NaN"),
        ((H1, changed(ERI, (0, 0, 0, 0), np.inf)), "eri.*infinity"),
        ((H1, ERI, np.nan), "ecore.*NaN"),
        ((changed(H1, (0, 1), 1j), ERI), "h1 is not Hermitian"),
        ((H1, changed(ERI, (0, 1, 0, 1), 1j)), "eri is not Hermitian"),
        ((changed(H1, (0, 1), 1e-3), ERI), "h1 is not Hermitian"),
        ((H1, changed(ERI, (0, 1, 2, 2), 1e-3)), "eri is not Hermitian"),
        ((H1, changed(ERI, (0, 0, 1, 1), 1e-3)), r"\(pq\|rs\) ≠ \(rs\|pq\)"),
        ((H1[:2], ERI), "h1 has shape"),
        ((H1[0], ERI), "h1 has shape"),
        ((H1, ERI[:2]), "eri has shape"),
        ((H1, ERI, 0, (4, 0)), "impossible"),
        ((H1, ERI, 0, (-1, 1)), "impossible"),
        ((H1, ERI, 0, 7), "impossible"),
        ((H1, ERI, 0, 2.5), "whole number"),
        ((H1, ERI, 0, (1, 1, 1)), "pair"),
    ],
)
def test_bad_integrals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Hamiltonian(*arguments)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algebra": "DQG2"}, "unknown algebra.*'spin-free'.*'dqg'"),
        ({"sector": "singlet"}, "unknown sector.*'fock', 'n', 'sz', 'spin'"),
        ({"solver": "fast"}, "unknown solver.*'admm'"),
        ({"solver": "picos:nothing"}, "no solver 'nothing'.*cvxopt"),
        ({"conv_tol": 0}, "conv_tol"),
        ({"conv_tol": np.nan}, "conv_tol"),
        ({"max_cycle": 0}, "max_cycle"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(Hamiltonian(H1, ERI, nelec=2), **options)


def test_sectors_that_do_not_apply():
    with pytest.raises(ValueError, match="needs nelec"):
        solve(Hamiltonian(H1, ERI))
    with pytest.raises(ValueError, match="same for both spins"):
        solve(random_hamiltonian(3, (1, 1), 0, spin_dependent=True))


def test_hamiltonians_beyond_an_algebra():
    attractive = Hamiltonian(*hubbard_integrals(4, -2.0), nelec=4)
    for algebra, sector in [
        ("spin-free", "fock"),
        ("spin-free", "n"),
        ("d", "fock"),
        ("dq", "fock"),
    ]:
        with pytest.raises(RepresentationError, match=f"'{algebra}' cannot represent"):
            solve(attractive, algebra, sector)
    result = solve(attractive, "dq", "n")
    assert result.converged and result.e_sos <= exact_energy(attractive, "n")
    with pytest.raises(RepresentationError, match="depends on spin"):
        solve(random_hamiltonian(3, (1, 1), 0, spin_dependent=True), "spin-free", "n")


def test_integrals_with_fourfold_symmetry():
    twist = np.triu(np.ones((3, 3)), 1) - np.tril(np.ones((3, 3)), -1)
    ham = Hamiltonian(H1, ERI + 0.3 * np.einsum("pq,rs->pqrs", twist, twist), nelec=2)
    assert solve(ham, conv_tol=1e-7).e_sos == pytest.approx(exact_energy(ham, "spin"), abs=2e-7)
    with pytest.raises(RepresentationError, match="swapped"):
        solve(ham, "spin-free")


def test_memory_limit_says_what_would_fit():
    ham = Hamiltonian(*random_integrals(24, 0), nelec=24)
    with pytest.raises(
        MemoryLimitError, match=r"needs about \d+ MB.*up to \d+ orbitals.*spin-free"
    ) as caught:
        solve(ham, max_memory=100)
    most = int(re.search(r"up to (\d+) orbitals", str(caught.value))[1])
    fitting, larger = (Hamiltonian(*random_integrals(n, 0), nelec=24) for n in (most, most + 1))
    assert solve(fitting, max_memory=100, max_cycle=1).iterations == 1
    assert solve(ham, "spin-free", max_memory=100, max_cycle=1).iterations == 1
    with pytest.raises(MemoryLimitError, match=f"on {most + 1} orbitals"):
        solve(larger, max_memory=100)
