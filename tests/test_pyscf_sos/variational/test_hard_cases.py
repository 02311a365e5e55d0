"""Every method gives a bound with many orbitals and with degenerate levels."""

import numpy as np
import pytest
from oracles import SECTORS, exact_energy, hubbard_integrals, molecular_hamiltonian
from scipy.optimize import brentq

import pyscf_sos
from pyscf_sos import Hamiltonian
from pyscf_sos.variational import fci, truncated
from pyscf_sos.variational.candidates import Candidate
from pyscf_sos.variational.dmrg import limits as dmrg
from pyscf_sos.variational.dmrg.search import Search
from pyscf_sos.variational.upper import UpperBounds, upper_bound

U = 3.0


def ring(sites, nelec):
    """A Hubbard ring, from factors, so that only the upper bound builds four-index arrays."""
    hopping = -np.roll(np.eye(sites), 1, axis=0)
    factors = np.zeros((sites, sites, sites))
    factors[np.diag_indices(sites, 3)] = U**0.5
    return Hamiltonian.from_cderi(hopping + hopping.T, factors, nelec=nelec)


def ring_energy(sites, nelec):
    """Two electrons or holes. Equal spins are free, and a singlet has a secular equation."""
    levels = -2 * np.cos(2 * np.pi * np.arange(sites) / sites)
    if sum(nelec) > sites:
        assert sites % 2 == 0  # or holes would have other levels
        return ring_energy(sites, [sites - count for count in nelec]) + U * (sum(nelec) - sites)
    if min(nelec) == 0:
        return np.sort(levels)[: max(nelec)].sum()
    low, high = np.sort(2 * levels)[:2]
    return brentq(lambda e: np.mean(U / (e - 2 * levels)) - 1, low + 1e-9, high - 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "sites", "nelec", "sector"),
    [
        ("auto", 64, (1, 1), "spin"),
        ("auto", 66, (0, 2), "spin"),
        ("fci", 65, (1, 1), "n"),
        ("fci", 64, (63, 63), "spin"),
        ("fci", 64, (2, 0), "sz"),
        ("ci", 64, (1, 1), "spin"),
        ("ci", 64, (2, 0), "spin"),
    ],
)
def test_more_orbitals_than_bits_in_a_word(method, sites, nelec, sector):
    found = pyscf_sos.bracket(ring(sites, nelec), method, algebra="spin-free", sector=sector)
    exact = ring_energy(sites, nelec)
    assert found.lower <= exact <= found.upper < exact + 1e-8


@pytest.mark.parametrize("method", ["auto", "ci"])
def test_without_room_for_four_indices_there_is_the_determinant(method):
    with pytest.warns(UserWarning, match="goes without CASCI and CISD.*max_memory is 50 MB"):
        found = UpperBounds(ring(70, (3, 3)), "spin", 250, 50).find(method)
    plane_waves = -4 - 8 * np.cos(2 * np.pi / 70) + U * 9 / 70
    assert (found.upper_bound, found.method) == (pytest.approx(plane_waves, abs=1e-7), "ci")


def levels(*energies):
    return Hamiltonian(np.diag(energies), np.zeros((len(energies),) * 4), 0.25, len(energies))


DEGENERATE = {
    "frontier": lambda: levels(-2.0, 0.5, 0.5, 3.0),
    "all levels": lambda: levels(1.0, 1.0, 1.0, 1.0),
    "open shell": lambda: levels(-1.0, -1.0, -1.0),
    "free ring": lambda: Hamiltonian(*hubbard_integrals(4, 0.0), nelec=4),
    "ring": lambda: Hamiltonian(*hubbard_integrals(4, 2.0), nelec=4),
    "no hopping": lambda: Hamiltonian(np.zeros((4, 4)), hubbard_integrals(4, 2.0)[1], nelec=4),
    "square": lambda: molecular_hamiltonian("H 0 0 0; H 0 0 1.2; H 0 1.2 0; H 0 1.2 1.2"),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize(
    "method", ["auto", "fci", "ci", pytest.param("dmrg", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_degenerate_levels(method, name):
    if method == "dmrg":
        pytest.importorskip("pyblock2")
    ham = DEGENERATE[name]()
    for sector in {"dmrg": ["spin"], "ci": ["spin", "sz"]}.get(method, SECTORS):
        exact = exact_energy(ham, sector)
        assert exact <= upper_bound(ham, sector, method, 50, 1000) < exact + 1e-7


def raising(*_, **__):
    raise np.linalg.LinAlgError("singular")


@pytest.mark.parametrize(
    "broken", [raising, lambda *_, **__: Candidate(np.nan, None)], ids=["error", "nan"]
)
@pytest.mark.parametrize(("part", "name"), [("_cisd_state", "CISD"), ("_casci_state", "CASCI")])
def test_ci_goes_on_without_a_part_that_fails(part, name, broken, monkeypatch):
    monkeypatch.setattr(truncated, part, broken)
    with pytest.warns(UserWarning, match=rf"goes without {name} \(.*(singular|nan)"):
        found = upper_bound(ring(6, (1, 1)), "spin", "ci", 0, 1000)
    assert found == pytest.approx(ring_energy(6, (1, 1)), abs=1e-8)  # either is exact for a pair


def test_auto_goes_on_to_the_next_method(monkeypatch):
    monkeypatch.setattr(fci, "lowest_state", raising)
    monkeypatch.setattr(Search, "lowest_state", raising)
    monkeypatch.setattr(dmrg, "installed", lambda: True)
    ham = ring(6, (1, 1))
    with pytest.warns(UserWarning, match="LinAlgError: singular") as caught:
        found = UpperBounds(ham, "spin", 50, 1000).find("auto")
    assert [str(w.message).split()[5] for w in caught] == ["'fci'", "'dmrg'", "CASCI"]
    assert (found.upper_bound, found.method) == (
        pytest.approx(ring_energy(6, (1, 1)), abs=1e-8),
        "ci",
    )
    with pytest.raises(np.linalg.LinAlgError):
        upper_bound(ham, "spin", "fci", 50, 1000)
