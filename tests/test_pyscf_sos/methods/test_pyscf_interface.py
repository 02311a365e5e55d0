import io

import numpy as np
import pytest
from oracles import WATER, chain, hubbard_integrals, mean_field
from pyscf import ao2mo, dft, fci, gto, lo, mcscf, scf
from pyscf.pbc import gto as pbc_gto
from pyscf.pbc import scf as pbc_scf

from pyscf_sos import SOS, Hamiltonian, MemoryLimitError, solve


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER)


def test_kernel_returns_what_casci_does(water):
    sos, casci = water.SOS(4, 2), mcscf.CASCI(water, 4 - 1, 2).run()
    sos.set(ncas=3, conv_tol=1e-8)
    e_tot, e_cas, ci, mo_coeff, mo_energy = sos.kernel()
    assert e_tot == sos.e_tot == sos.e_sos == ci.e_sos == pytest.approx(casci.e_tot, abs=1e-7)
    assert e_cas == pytest.approx(casci.e_cas, abs=1e-7)
    assert (mo_coeff.shape, mo_energy.shape) == ((7, 7), (7,))
    np.testing.assert_allclose(sos.make_rdm1(), casci.make_rdm1(), atol=1e-4)
    np.testing.assert_allclose(sos.analyze(), casci.make_rdm1s(), atol=1e-4)
    np.testing.assert_allclose(
        sos.make_rdm12()[1], casci.fcisolver.make_rdm12(casci.ci, 3, 2)[1], atol=1e-4
    )
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(e_tot, abs=1e-10)


def test_choice_of_orbitals(water):
    sos, casci = water.SOS(2, 2, conv_tol=1e-8), mcscf.CASCI(water, 2, 2)
    expected = casci.kernel(casci.sort_mo([3, 7]))[0]
    assert sos.kernel(sos.sort_mo([3, 7]))[0] == pytest.approx(expected, abs=1e-7)
    localised = water.SOS().run(mo_coeff=lo.orth_ao(water.mol))
    assert localised.e_sos == pytest.approx(-75.02204153, abs=1e-5)


@pytest.mark.parametrize("method", [scf.ROHF, scf.UHF, dft.ROKS, dft.UKS])
@pytest.mark.parametrize("symmetry", [False, True])
def test_references(method, symmetry):
    sos = mean_field(chain(5), method=method, spin=1, symmetry=symmetry).SOS().run()
    assert sos.converged
    assert sos.e_sos == pytest.approx(-2.6574918, abs=2e-5)


def test_runs_the_mean_field_and_follows_reset():
    sos = SOS(gto.M(atom=chain(2), verbose=0), conv_tol=1e-8).run()
    stretched = mean_field(chain(2, 2.0))
    assert sos.reset(stretched.mol).run().e_sos == pytest.approx(
        fci.FCI(stretched).kernel()[0], abs=1e-7
    )


def test_density_fitting(water):
    fitted = water.density_fit("def2-svp-jkfit").run()
    exact = mcscf.CASCI(fitted, 3, 2).run().e_tot
    assert fitted.SOS(3, 2).run(conv_tol=1e-8).e_sos == pytest.approx(exact, abs=1e-7)
    for sector in ("fock", "n"):
        sos = fitted.SOS(algebra="spin-free", sector=sector, conv_tol=1e-7).run()
        ham = sos.get_hamiltonian()
        dense = Hamiltonian(ham.h1, sos.get_h2eff(), ham.ecore, ham.nelec)
        other = solve(dense, "spin-free", sector, 1e-7)
        assert sos.e_sos == pytest.approx(other.e_sos, abs=2e-7)
        assert sos.certificate.verify(dense) == pytest.approx(sos.e_sos, abs=1e-9)
        assert other.certificate.verify(ham) == pytest.approx(other.e_sos, abs=1e-9)
    late = water.SOS(algebra="spin-free", conv_tol=1e-7).density_fit("def2-svp-jkfit").run()
    assert late.e_sos == pytest.approx(sos.e_sos, abs=2e-7)


@pytest.mark.parametrize("method", [scf.RHF, scf.UHF])
def test_model_hamiltonian(method):
    h1, eri = hubbard_integrals(6, 4.0)
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 6, True
    mf = method(mol)
    mf.get_hcore, mf.get_ovlp = lambda *_: h1, lambda *_: np.eye(6)
    mf._eri = ao2mo.restore(8, eri, 6)
    sos = mf.run().SOS().run()
    assert sos.e_sos == pytest.approx(solve(Hamiltonian(h1, eri, nelec=6)).e_sos, abs=1e-5)
    assert sos.e_sos < fci.direct_spin1.kernel(h1, eri, 6, 6)[0]
    assert np.trace(sum(sos.analyze())) == pytest.approx(6)


@pytest.mark.parametrize("algebra", ["dqg", "spin-free"])
def test_logging(water, algebra):
    lines = {}
    for verbose in (0, 3, 4):
        sos = water.SOS(algebra=algebra).run(verbose=verbose, stdout=io.StringIO())
        lines[verbose] = sos.stdout.getvalue().splitlines()
    assert not lines[0]
    assert len(lines[3]) == 1
    assert sum("cycle " in line and "bound =" in line for line in lines[4]) > 2
    sos.analyze()
    assert "Natural occ" in sos.stdout.getvalue()


def test_max_cycle_leaves_a_bound_and_a_warning(water):
    sos = water.SOS(max_cycle=3).run(verbose=2, stdout=io.StringIO())
    assert not sos.converged
    assert sos.e_sos < -75.02204153
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-9)
    assert "did not converge: max_cycle" in sos.stdout.getvalue()


def test_refusals(water):
    cell = pbc_gto.M(atom="He 0 0 0", a=3 * np.eye(3), basis="sto-3g", verbose=0)
    for error, cause, action in [
        (NotImplementedError, "from_spinors", lambda: scf.dhf.DHF(water.mol).SOS()),
        (NotImplementedError, "periodic GHF", lambda: pbc_scf.GHF(cell).SOS()),
        (ValueError, "choices", lambda: water.SOS(algebra="x")),
        (ValueError, "choices", lambda: water.SOS().run(sector="x")),
        (TypeError, "unknown options", lambda: water.SOS(tol=1)),
        (ValueError, "nelecas", lambda: water.SOS(4)),
        (ValueError, "cannot have spin", lambda: water.SOS(4, 3).run()),
        (ValueError, "impossible", lambda: water.SOS(2, 6).run()),
        (ValueError, "core", lambda: water.SOS(7, 12).run()),
        (ValueError, "need 12 orbitals", lambda: water.SOS(8, 2).run()),
        (ValueError, "orthonormal", lambda: water.SOS().kernel(np.eye(7))),
        (ValueError, "NaN", lambda: water.SOS().kernel(np.nan * water.mo_coeff)),
        (MemoryLimitError, "needs about", lambda: water.SOS(max_memory=1).run()),
        (RuntimeError, "kernel", lambda: water.SOS().make_rdm1()),
    ]:
        with pytest.raises(error, match=cause):
            action()
