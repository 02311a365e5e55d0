"""Brackets, scans and the hierarchy."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import SECTORS, chain, exact_energy, mean_field, random_hamiltonian
from pyscf import gto, scf

from pyscf_sos import ContradictionError, Hamiltonian, MemoryLimitError, scan, solve


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fci", "dmrg"])
@pytest.mark.parametrize("sector", SECTORS)
@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (0, 2), (1, 1)])
def test_bracket_holds_the_exact_energy(method, sector, charge, spin):
    if method == "dmrg":
        pytest.importorskip("pyblock2")
    sos = mean_field(chain(4), charge=charge, spin=spin).SOS(sector=sector)
    lower, upper = sos.bracket(method)
    assert lower == sos.e_sos < upper
    assert upper == pytest.approx(exact_energy(sos.get_hamiltonian(), sector), abs=1e-7)


def test_bracket_keeps_to_the_spin_when_a_triplet_lies_lower():
    mf = mean_field("C 0 0 0")
    singlet, any_spin = mf.SOS(3, 2).run(), mf.SOS(3, 2, sector="sz").run()
    exact = exact_energy(singlet.get_hamiltonian(), "spin")
    assert singlet.bracket("fci").upper == pytest.approx(exact, abs=1e-8)
    with pytest.raises(ContradictionError, match="contradiction"):
        singlet.bracket(any_spin.bracket("fci").upper)
    assert singlet.bracket(exact + 1).width == pytest.approx(1, abs=1e-4)
    with pytest.raises(ValueError, match="'fci', 'dmrg'"):
        singlet.bracket("ccsd")
    with pytest.raises(MemoryLimitError, match="dmrg"):
        mean_field(chain(20)).SOS(algebra="spin-free").bracket("fci")


@pytest.mark.slow
@pytest.mark.parametrize("method", [scf.RHF, scf.UHF, lambda mol: mol.RHF().density_fit()])
def test_scanner_starts_warm(method):
    sos = mean_field(chain(6), method=method).SOS()
    scanner = sos.as_scanner()
    scanner(sos.mol)
    energy = scanner(chain(6, 1.01))
    cold = mean_field(chain(6, 1.01), method=method).SOS().run()
    assert scanner.converged
    assert energy == pytest.approx(cold.e_sos, abs=1e-5)
    assert scanner.ci.iterations < cold.ci.iterations
    assert scanner.certificate.verify(scanner.get_hamiltonian()) == pytest.approx(energy)
    assert sos.run().e_sos == pytest.approx(mean_field(chain(6), method=method).SOS().run().e_sos)


def check_scan(executor):
    points = [
        gto.M(atom=chain(4), verbose=0),
        Hamiltonian([[1.0]], [1.0]),
        random_hamiltonian(3, (1, 1), 0),
        mean_field(chain(4), method=scf.UHF),
    ]
    with pytest.warns(RuntimeWarning, match="point 1 failed.*nelec"):
        results = scan(points, executor, conv_tol=1e-7)
    assert isinstance(results[1], ValueError)
    assert [results[k].e_sos for k in (0, 3)] == pytest.approx([-2.16843611] * 2, abs=1e-6)
    assert results[2].certificate.verify(points[2]) == pytest.approx(
        exact_energy(points[2], "spin")
    )


def test_scan_here_and_on_threads():
    check_scan(None)
    with ThreadPoolExecutor(2) as executor:
        check_scan(executor)


@pytest.mark.slow
def test_scan_on_a_dask_cluster():
    distributed = pytest.importorskip("dask.distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local)
    with cluster, distributed.Client(cluster) as client:
        check_scan(client.get_executor())


CHAINS = [
    ("spin-free", "g-same-spin", "g", "dg", "dqg", "dqg+t1", "dqg+t1+t2", "dqg+t1+t2'"),
    ("d", "dq", "dqg", "dqg+t2", "dqg+t1+t2"),
    ("d", "dg"),
]


@pytest.mark.slow
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6), nelec=st.sampled_from([(2, 2), (2, 1), (3, 1)]))
def test_order_of_the_hierarchy(seed, nelec):
    ham = random_hamiltonian(4, nelec, seed)
    algebras = {algebra for ladder in CHAINS for algebra in ladder}
    bound = {(a, s): solve(ham, a, s, 1e-6).e_sos for a in algebras for s in SECTORS}
    for sector in SECTORS:
        assert max(bound[a, sector] for a in algebras) <= exact_energy(ham, sector)
        for smaller, larger in (pair for ladder in CHAINS for pair in pairwise(ladder)):
            assert bound[smaller, sector] <= bound[larger, sector] + 1e-6, (larger, sector)
    assert max(bound["spin-free", "n"], bound["d", "n"]) + 1e-3 < bound["dqg", "n"]
    for algebra in algebras:
        for wider, narrower in pairwise(SECTORS):
            assert bound[algebra, wider] <= bound[algebra, narrower] + 1e-6, (algebra, narrower)
