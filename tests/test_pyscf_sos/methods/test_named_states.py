"""``mf.SOS()`` bounds the state that is asked for. PySCF's FCI gives the levels."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from oracles import WATER, mean_field
from pyscf import dft, fci, gto, mcscf, scf

from pyscf_sos import SOSSolver, scan

CATION_A1 = {"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER, "6-31g", symmetry=True)


def cation(method=scf.ROHF, irrep_nelec=CATION_A1):
    mol = gto.M(atom=WATER, basis="6-31g", symmetry=True, charge=1, spin=1, verbose=0)
    return method(mol).run(irrep_nelec=dict(irrep_nelec))


def exact(mf, ncas, nelecas, wfnsym, root=0, mo_coeff=None):
    mc = (mf.CASCI or partial(mcscf.CASCI, mf))(ncas, nelecas)  # only the method takes a solvent
    spin = (mc.nelecas[0] - mc.nelecas[1]) / 2
    mc.fix_spin_(shift=1.0, ss=spin * (spin + 1)).set(wfnsym=wfnsym)
    return (mc.state_specific_(root) if root else mc).run(mo_coeff)


def assert_just_below(bound, energy, distance=5e-3):
    assert energy - distance < bound <= energy + 1e-9


def test_each_way_to_name_an_irrep(water):
    level, on_reader = exact(water, 3, 4, "B1").e_tot, water.SOS(3, 4)
    on_reader.fcisolver.wfnsym = "B1"
    for sos in (water.SOS(3, 4).run(wfnsym="B1"), water.SOS(3, 4, wfnsym=2).run(), on_reader.run()):
        assert_just_below(sos.e_sos, level)
        assert sos.certificate.verify(sos.get_hamiltonian()) == pytest.approx(sos.e_sos, abs=1e-9)
    assert sos.bracket().upper == pytest.approx(level, abs=1e-7)


def test_second_state(water):
    level = min(exact(water, 3, 4, "B1").e_tot, exact(water, 3, 4, "A1", root=1).e_tot)
    sos = water.SOS(3, 4, root=1)
    lower, upper = sos.bracket()
    assert_just_below(lower, level)
    assert upper == pytest.approx(level, abs=1e-7)
    assert_just_below(sos.run(wfnsym="A1").e_sos, exact(water, 3, 4, "A1", root=1).e_tot, 0.02)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("wfnsym", lambda sos: sos.set(wfnsym="B1")),
        ("wfnsym", lambda sos: sos.fcisolver.set(wfnsym="B1")),
        ("root", lambda sos: sos.set(root=1)),
    ],
)
def test_another_state_outdates_the_result(water, name, change):
    sos = water.SOS(2, 2).run()
    change(sos)
    with pytest.warns(RuntimeWarning, match=f"change of {name}"):
        assert sos.e_sos is None
    assert_just_below(sos.bracket().lower, exact(water, 2, 2, "B1").e_tot)


@pytest.mark.parametrize("method", [scf.ROHF, scf.UHF])
def test_irrep_nelec_selects_the_state(method):
    mf = cation(method)
    sos = mf.SOS(4, 5).run(verbose=3, stdout=io.StringIO())
    assert_just_below(sos.e_sos, exact(mf, 4, 5, "A1").e_tot)
    assert "irrep A1 of C2v, as irrep_nelec asks" in sos.stdout.getvalue()
    assert_just_below(sos.run(wfnsym="B1").e_sos, exact(mf, 4, 5, "B1").e_tot)


def test_the_mean_field_may_go_on_to_another_state():
    mf = cation()
    sos, level = mf.SOS(4, 5), exact(mf, 4, 5, "A1").e_tot
    mf.run(irrep_nelec={"A1": (3, 3), "B1": (1, 0), "B2": (1, 1)})
    assert_just_below(sos.run().e_sos, level)
    assert_just_below(sos.run(mf.mo_coeff).e_sos, exact(mf, 4, 5, "B1").e_tot)


def test_irrep_nelec_that_cannot_select():
    mf = cation()
    with pytest.warns(RuntimeWarning, match="irrep_nelec does not select.*spin-free"):
        assert mf.SOS(4, 5, algebra="spin-free").run().certificate.target is None
    with pytest.warns(RuntimeWarning, match="irrep_nelec does not select.*no irreps"):
        assert mf.SOS(4, 5).run(mixed_orbitals(mf, 2, 4)).certificate.target is None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of PySCF's choice for the quartet
        assert mf.SOS(4, (4, 1)).run().certificate.target is None


def mixed_orbitals(mf, ncore, ncas):
    mo, active = np.array(mf.mo_coeff), slice(ncore, ncore + ncas)
    mo[:, active] = (
        mo[:, active] @ np.linalg.qr(np.random.default_rng(0).normal(size=(ncas,) * 2))[0]
    )
    return mo


def test_unasked_it_covers_all_irreps_and_warns(water):
    """From a closed shell, PySCF takes the totally symmetric triplet."""
    with pytest.warns(RuntimeWarning, match="own solver would take a state of irrep A1") as caught:
        sos = water.SOS(3, (3, 1)).run()
    assert len(caught) == 1
    assert_just_below(sos.e_sos, exact(water, 3, (3, 1), "B1").e_tot)
    assert water.CASCI(3, (3, 1)).run().e_tot > sos.e_sos + 0.05
    assert water.SOS(3, 4).run().certificate.target is None


def test_refusals(water):
    plain = mean_field(WATER)
    for cause, action in [
        ("symmetry=True", lambda: plain.SOS(2, 2, wfnsym="B1")),
        ("symmetry=True", lambda: plain.SOS(2, 2).run(wfnsym=2)),
        (
            "each have an irrep",
            lambda: water.SOS(4, 6, wfnsym="B1").run(mixed_orbitals(water, 2, 4)),
        ),
        ("no irrep of C2v", lambda: water.SOS(2, 2, wfnsym="B1u")),
        ("no state of irrep B2", lambda: water.SOS(2, 2).run(wfnsym="B2")),
        ("spin-free", lambda: water.SOS(2, 2, algebra="spin-free", wfnsym="B1")),
        ("root must be", lambda: water.SOS(2, 2).run(root=2)),
    ]:
        with pytest.raises(ValueError, match=cause):
            action()
    assert plain.SOS(2, 2, wfnsym="A").run().e_sos == plain.SOS(2, 2).run().e_sos


def test_a_linear_molecule_goes_through_its_subgroup():
    mf = mean_field("H 0 0 0; H 0 0 0.8", "6-31g", symmetry=True)
    sos = mf.SOS(wfnsym="A1u").run(verbose=3, stdout=io.StringIO())
    assert_just_below(sos.e_sos, exact(mf, 4, 2, "A1u").e_tot, 0.02)
    sos.analyze()
    assert (
        sos.stdout.getvalue().count("spin S = 0, in irrep B1u of D2h (the subgroup of Dooh)") == 2
    )
    with pytest.warns(RuntimeWarning, match="lower angular momentum"):
        sos.run(wfnsym="E2gx")


def test_orbitals_with_the_noise_of_a_grid():
    tilted = "O 0 0 0; H 0.3 0.695 0.587; H -0.3 -0.695 0.587"  # off the axes of the grid
    mf = mean_field(tilted, "6-31g", symmetry=True, method=dft.rks.RKS)
    sos = mf.SOS(4, 6).run(wfnsym="B1")
    assert largest_forbidden_integral(sos) > 1e-9
    ham = sos.get_hamiltonian()
    levels = fci.direct_spin0.FCI().kernel(ham.h1, ham.eri, 4, 6, ecore=ham.ecore, nroots=2)[0]
    assert_just_below(sos.e_sos, levels[1])


def largest_forbidden_integral(sos):
    ham = sos.get_hamiltonian()
    return np.abs(ham.h1[ham.orbsym[:, None] != ham.orbsym]).max()


@pytest.mark.slow
def test_follow_up_calls_keep_the_state(water):
    def dipole(mc):
        return water.dip_moment(dm=mc.make_rdm1(), unit="AU", verbose=0)[2]

    state = exact(water, 4, 6, "B1")
    sos = water.SOS(4, 6, wfnsym="B1")
    (along,) = sos.bound_dipole(axes="z")
    assert along.lower <= dipole(state) <= along.upper
    assert not along.lower <= dipole(exact(water, 4, 6, "A1")) <= along.upper
    half = sos.bound_occupation([4])
    assert 0.9 < half.lower <= half.upper < 1.1
    sos.run(np.array(water.mo_coeff), natorb=True, sorting_mo_energy=True)
    assert_just_below(sos.certificate.verify(sos.get_hamiltonian()), state.e_tot)
    fitted = mcscf.CASCI(water, 4, 6).density_fit().fix_spin_(ss=0).run(wfnsym="B1")
    assert_just_below(water.SOS(4, 6, wfnsym="B1").density_fit().run().e_sos, fitted.e_tot)


@pytest.mark.slow
def test_a_solvent_responds_to_the_state():
    mf = mean_field(WATER, "6-31g", symmetry=True).PCM().run()
    sos = mf.SOS(2, 2).run(wfnsym="B1")
    assert sos.e_sos == pytest.approx(exact(mf, 2, 2, "B1").e_tot, abs=2e-5)


@pytest.mark.slow
def test_scans_keep_the_state(water):
    geometries = [f"O 0 0 0; H 0 {y} 0.587; H 0 {-y} 0.587" for y in (0.78, 0.8)]
    fields = [mean_field(geometry, "6-31g", symmetry=True) for geometry in geometries]
    scanner = water.SOS(3, 4, wfnsym="B1").as_scanner()
    with ThreadPoolExecutor(1) as pool:
        curves = [
            [scanner(geometry) for geometry in geometries],
            [r.e_sos for r in scan([mf.mol for mf in fields], ncas=3, nelecas=4, wfnsym="B1")],
            [r.e_sos for r in scan(fields, pool, ncas=3, nelecas=4, wfnsym="B1")],
        ]
        imposed = [scan([cation()], executor, 4, 5)[0].e_sos for executor in (None, pool)]
    for curve in curves:
        for bound, mf in zip(curve, fields, strict=True):
            assert_just_below(bound - 1e-6, exact(mf, 3, 4, "B1").e_tot)  # each has its own SCF
    for bound in (*imposed, cation().SOS(4, 5).as_scanner()(WATER)):
        assert_just_below(bound - 1e-6, exact(cation(), 4, 5, "A1").e_tot)


@pytest.mark.slow
def test_a_mixture_is_reported():
    mf = mean_field("N 0 0 0; N 0 0 1.9", symmetry="D2h")
    with pytest.warns(RuntimeWarning, match="mixture with a lower state"):
        sos = mf.SOS(6, 6).run(wfnsym="B1g", verbose=2, stdout=io.StringIO())
    sos.analyze()
    assert sos.stdout.getvalue().count("mixture with a lower state") == 2
    assert sos.e_sos < exact(mf, 6, 6, "B1g").e_tot - 0.02
    with pytest.warns(RuntimeWarning, match="mixture with a lower state"):
        mf.CASCI(6, 6).run(fcisolver=SOSSolver(wfnsym="B1g"))


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_in_any_order_of_the_orbitals_and_at_any_step(water, seed):
    rng = np.random.default_rng(seed)
    nelecas, wfnsym = [(3, 3), (4, 2)][seed % 2], rng.choice(["A1", "A2", "B1", "B2"]).item()
    sos = water.SOS(5, nelecas, wfnsym=wfnsym, max_cycle=int(rng.integers(1, 60)))
    mo = sos.sort_mo(rng.permutation(np.arange(3, 8)).tolist())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the RDMs may still be a mixture")
        bound = sos.run(mo).certificate.verify(sos.get_hamiltonian())
    assert sos.e_sos <= bound + 1e-9
    assert bound <= exact(water, 5, nelecas, wfnsym, mo_coeff=mo).e_tot + 1e-9
