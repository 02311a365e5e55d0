"""Small certificates that would take hours or gigabytes are refused, and real ones are not."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from oracles import random_hamiltonian

from openfermion_sos import decompose, lattice
from pyscf_sos import Certificate, Hamiltonian, MemoryLimitError, solve
from pyscf_sos.certificate import DensitySquares, IdealTerm, Squares
from pyscf_sos.cli.pricing_effort import pricing_effort
from pyscf_sos.errors import WorkLimitError
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import proof
from pyscf_sos.verifier.effort import Effort, Limits, estimate_effort

ZERO = Polynomials.from_terms([{}])
EMPTY = Certificate("custom", "custom", None, 2, 0.0, -1.0, ())


def table(ladders):
    return Polynomials(1, np.zeros(len(ladders), int), np.ones(len(ladders)), np.array(ladders))


def square(ladders, norb=2):
    return replace(EMPTY, norb=norb, squares=(Squares("", np.ones((1, 1)), (table(ladders),)),))


def default_work(norb):
    return Limits.chosen(norb, None, None).work


MANY = np.zeros((50_000, 1), int)
COSTLY = {
    "repeated mode": (square([[0, 1] * 10]), ZERO),
    "long word": (square([range(1, 76, 2)], norb=19), ZERO),
    "longest word": (square([range(1, 156, 4)], norb=100_000), ZERO),
    "many terms": (square(MANY), ZERO),
    "many patterns": (square(np.random.default_rng(0).integers(2, size=(3000, 12)) * 3), ZERO),
    "wide factor": (replace(EMPTY, squares=(Squares("", np.zeros((0, 12_000)), ()),)), ZERO),
    "tall factor": (replace(EMPTY, squares=(Squares("", np.zeros((10**9, 0)), ()),)), ZERO),
    "ideal": (replace(EMPTY, ideal=(IdealTerm(table(MANY), table(MANY)),)), ZERO),
    "many orbitals": (
        replace(EMPTY, norb=10**8, nelec=(1, 1), ideal=(IdealTerm("N", table([[0]])),)),
        ZERO,
    ),
    "Hamiltonian": (EMPTY, table([[0, 1] * 19])),
    "unpacking": (
        replace(EMPTY, norb=200),
        Hamiltonian.from_cderi(np.eye(200), np.ones((1, 20100))),
    ),
}


@pytest.mark.parametrize("name", COSTLY)
def test_costly_certificates_are_refused_before_any_work(name, monkeypatch):
    monkeypatch.delattr(proof, "_prove")
    certificate, ham = COSTLY[name]
    with pytest.raises((WorkLimitError, MemoryLimitError), match=r"max_work|max_memory"):
        certificate.verify(ham, max_memory=200)


def test_the_limits_hold_if_the_estimate_is_misled(monkeypatch):
    monkeypatch.setattr(proof, "estimate_effort", lambda *_: Effort())
    certificate, ham = COSTLY["long word"]
    with pytest.raises(WorkLimitError):
        certificate.verify(ham, max_work=1e6)
    tracemalloc.start()
    with pytest.raises(MemoryLimitError):
        certificate.verify(ham, max_memory=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


@pytest.mark.parametrize(
    ("algebra", "norb", "largest", "power"), [("dqg", 10, 76, 4), ("dqg+t1+t2'", 5, 10, 6)]
)
def test_real_certificates(algebra, norb, largest, power):
    ham = random_hamiltonian(norb, (3, 2), 0)
    certificate = solve(ham, algebra, "sz", solver="admm", max_cycle=1).certificate
    effort = estimate_effort(certificate, ham)
    tracemalloc.start()
    certificate.verify(ham)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < effort.nbytes(norb) / peak < 2
    for steps in (effort.steps, pricing_effort(certificate).steps):
        assert 10 * steps * (largest / norb) ** power < default_work(largest)
    with pytest.raises(WorkLimitError):
        certificate.verify(ham, max_work=effort.steps / 2)


def test_spin_free_certificates_of_300_orbitals():
    ham = Hamiltonian.from_cderi(np.eye(300), np.zeros((1, 45150)))
    ham.cderi = np.broadcast_to(0.0, (1500, 45150))
    density = DensitySquares(ham.cderi, np.zeros(1500), np.ones(45150), 0.0)
    certificate = replace(EMPTY, norb=300, density=density)
    for effort in (estimate_effort(certificate, ham), pricing_effort(certificate)):
        assert 10 * effort.steps < default_work(300)
        assert effort.nbytes(300) < 4e9


def test_three_site_clusters():
    operator = lattice.hubbard(lattice.ring_clusters(3), 1.0, 4.0)
    with pytest.warns(Warning):
        one = decompose(operator, lattice.cluster_algebra([(0, 1, 2)]), max_cycle=1).certificate
    for effort in (estimate_effort(one, ZERO), pricing_effort(one)):
        assert 10 * effort.steps < default_work(3)
        assert 10 * 100 * effort.steps < default_work(100)
