"""After a change of the problem, an object solves again or refuses."""

import numpy as np
import pytest
from oracles import chain, mean_field
from pyscf import gto, mcscf

from pyscf_sos import SOSSolver, bound_gap


@pytest.fixture
def mf():
    return mean_field(chain(4), "6-31g")


def exact(sos):
    casci = mcscf.CASCI(sos._scf, sos.ncas, sos.nelecas, sos.ncore)
    return casci.fix_spin_(shift=1.0).kernel(sos.mo_coeff)[0]


def swap_in_place(sos):
    sos.mo_coeff[:, [3, 6]] = sos.mo_coeff[:, [6, 3]]


CHANGES = {
    "electrons": lambda sos: sos.set(nelecas=(3, 1)),
    "active space": lambda sos: sos.set(ncas=5),
    "orbitals": lambda sos: sos.set(mo_coeff=sos.sort_mo([1, 2, 3, 7])),
    "orbitals in place": swap_in_place,
    "algebra": lambda sos: sos.set(algebra="dq"),
    "sector": lambda sos: sos.set(sector="n"),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_change_takes_the_result_away(mf, change):
    sos = mf.SOS(4, 4).run()
    change(sos)
    for name in ("e_sos", "e_tot", "e_v2rdm", "certificate", "ci", "converged"):
        with pytest.warns(RuntimeWarning, match="call kernel"):
            assert not getattr(sos, name)
    for method in (sos.make_rdm1, sos.make_rdm12, sos.analyze):
        with pytest.raises(RuntimeError, match="before a change"):
            method()


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_bracket_solves_again(mf, change):
    sos = mf.SOS(4, 4).run()
    change(sos)
    fresh = mf.SOS(sos.ncas, sos.nelecas, algebra=sos.algebra, sector=sos.sector)
    found = sos.bracket()
    assert found.lower == pytest.approx(fresh.run(sos.mo_coeff.copy()).e_sos, abs=2e-5)
    assert found.upper == pytest.approx(exact(sos), abs=1e-7)
    assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(found.lower, abs=1e-9)


def test_a_gap_has_the_sign_of_the_present_electrons(mf):
    first, second = mf.SOS(4, (2, 2)).run(), mf.SOS(4, (3, 1)).run()
    assert bound_gap(first, second).sign == 1
    first.nelecas, second.nelecas = second.nelecas, first.nelecas
    gap = bound_gap(first, second)
    assert gap.sign == -1
    assert gap.lower <= exact(second) - exact(first) <= gap.upper


def test_an_unchanged_object_is_not_solved_again(mf):
    sos = mf.SOS(4, 4).run()
    certificate = sos.certificate
    sos.set(nelecas=4, mo_coeff=sos.mo_coeff.copy(), max_cycle=500).bracket()
    assert sos.certificate is certificate


def test_a_new_one_body_term_is_seen(mf):
    sos = mf.SOS(4, 4).run()
    before, hcore = sos.e_sos, mf.get_hcore() - 0.1 * mf.get_ovlp()
    mf.get_hcore = lambda *_: hcore
    assert sos.bracket().lower == pytest.approx(before - 0.4, abs=2e-5)


def test_a_molecule_that_moved_in_place_needs_a_reset(mf):
    sos = mf.SOS(4, 4).run()
    mf.mol.set_geom_(chain(4, 1.5))
    with pytest.warns(RuntimeWarning, match="geometry"):
        assert sos.e_sos is not None
    with pytest.raises(ValueError, match="reset"):
        sos.bracket()
    found = sos.reset(mf.mol).bracket()
    assert found.upper == pytest.approx(exact(mean_field(chain(4, 1.5), "6-31g").SOS(4, 4)), 1e-6)


def test_another_molecule_is_refused(mf):
    sos = mf.SOS(4, 4).run()
    sos.mol = gto.M(atom=chain(4, 1.5), basis="6-31g", verbose=0)
    with pytest.raises(ValueError, match="reset"):
        sos.bracket()


@pytest.mark.parametrize("change", [{"algebra": "dq"}, {"sector": "n"}, {"spin": 2}])
def test_a_solver_forgets_its_bound(mf, change):
    casci = mcscf.CASCI(mf, 4, 4)
    solver = casci.fcisolver = SOSSolver(mf.mol)
    assert casci.run().fcisolver.e_sos == pytest.approx(casci.e_tot, abs=1e-6)
    solver.set(**change)
    assert solver.e_sos is solver.certificate is solver.result is None


def test_a_solver_takes_every_option_of_solve(mf, tmp_path):
    lines, path = [], tmp_path / "first.h5"
    options = {"max_cycle": 400, "max_time": 100.0, "max_memory": 900, "checkpoint": path}
    casscf = mcscf.CASSCF(mf, 2, 2)
    casscf.fcisolver = SOSSolver(mf.mol, solver="ipm", rank=None, callback=lines.append, **options)
    assert casscf.kernel()[0] == pytest.approx(mcscf.CASSCF(mf, 2, 2).kernel()[0], abs=1e-6)
    assert path.exists()
    assert np.isfinite(lines[-1].bound)
    with pytest.raises(TypeError, match="max_cycles"):
        SOSSolver(mf.mol, max_cycles=3)
