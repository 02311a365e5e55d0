"""Ionisation energies and entropies from the RDMs, against wave functions."""

import io
from dataclasses import replace

import numpy as np
import pytest
from oracles import WATER, chain, mean_field
from pyscf import ao2mo, fci, gto, lo, scf
from pyscf.fci import addons, cistring, direct_spin1
from scipy.linalg import eigh

from pyscf_sos import NotDeterminedError

AMINO = "N 0 0 0; H 0 0.8 0.63; H 0.1 -0.85 0.6"


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER).SOS(4, 4).run()


def with_exact_rdms(sos):
    """Puts FCI's RDMs in place of the relaxed ones, and returns FCI's vector."""
    ham = sos.get_hamiltonian()
    vector = direct_spin1.FCI().kernel(ham.h1, ham.eri, ham.norb, ham.nelec, tol=1e-14)[1]
    dm1s, dm2s = direct_spin1.make_rdm12s(vector, ham.norb, ham.nelec)
    sos.ci = replace(sos.ci, _rdm1=np.array(dm1s), _rdm2s=dm2s, violation=0.0)
    return vector


def with_core(vector, ncore, ncas, nelecas):
    norb, nelec = ncore + ncas, tuple(count + ncore for count in nelecas)
    places = [
        cistring.strs2addr(
            norb, count + ncore, cistring.make_strings(range(ncas), count) << ncore | 2**ncore - 1
        )
        for count in nelecas
    ]
    whole = np.zeros([cistring.num_strings(norb, count) for count in nelec])
    whole[np.ix_(*places)] = vector
    return whole, norb, nelec


def ions_from_vector(h1, eri, vector, norb, nelec, spin):
    """Diagonalises H among the states that lack one electron. Returns energies and strengths."""

    def hamiltonian(states, counts):
        absorbed = direct_spin1.absorb_h1e(h1, eri, norb, counts, 0.5)
        images = [direct_spin1.contract_2e(absorbed, state, norb, counts) for state in states]
        return np.array([[np.vdot(state, image) for image in images] for state in states])

    remove = addons.des_a if spin == "alpha" else addons.des_b
    states = [remove(vector, norb, nelec, orbital) for orbital in range(norb)]
    overlap = np.array([[np.vdot(a, b) for a in states] for b in states])
    counts = nelec[0] - (spin == "alpha"), nelec[1] - (spin == "beta")
    energies, roots = eigh(hamiltonian(states, counts), overlap)
    return energies - hamiltonian([vector], nelec)[0, 0], ((overlap @ roots) ** 2).sum(axis=0)


@pytest.mark.parametrize("environment", ["plain", "direct", "fitted", "solvent"])
@pytest.mark.parametrize(
    ("atom", "nelecas"), [(WATER, (2, 2)), (AMINO, (3, 2))], ids=["H2O", "NH2"]
)
def test_ionization_of_core_and_active_orbitals_against_fci(atom, nelecas, environment):
    mf = mean_field(atom, spin=nelecas[0] - nelecas[1])
    if environment in ("fitted", "solvent"):
        mf = (mf.density_fit("weigend") if environment == "fitted" else mf.ddCOSMO()).run()
    if environment == "direct":
        mf._eri, mf._is_mem_enough = None, lambda: False
    sos = mf.SOS(7 - mf.mol.nelec[0] + nelecas[0], nelecas).run()
    state = with_core(with_exact_rdms(sos), sos.ncore, sos.ncas, nelecas)
    assert environment != "direct" or mf._eri is None
    mo, hcore = sos.mo_coeff, scf.hf.get_hcore(mf.mol)
    if environment == "solvent":
        hcore = hcore + sos.reaction_field.potential
    eri = mf.with_df.ao2mo(mo) if environment == "fitted" else ao2mo.full(mf.mol, mo)
    for spin in ("alpha", "beta"):
        energies, strengths = ions_from_vector(mo.T @ hcore @ mo, eri, *state, spin)
        found = sos.estimate_ionization_energies(spin)
        assert found[0] == pytest.approx(energies[strengths >= 0.1], abs=1e-6)
        assert found[1] == pytest.approx(strengths[strengths >= 0.1], abs=1e-6)


def test_one_determinant_gives_koopmans_theorem():
    mf = mean_field(WATER)
    energies, strengths = mf.SOS(2, 4).run().estimate_ionization_energies()
    assert energies == pytest.approx(-mf.mo_energy[4::-1], abs=1e-5)
    assert strengths == pytest.approx(1, abs=1e-6)


def test_an_open_shell_lists_both_spins():
    mf = mean_field(AMINO, spin=1)
    sos, mo = mf.SOS(2, (2, 1)).run(), mf.mo_coeff
    focks = mf.get_hcore() + mf.to_uhf().get_veff(dm=mf.make_rdm1())
    levels = [np.linalg.eigvalsh(mo[:, :n].T @ f @ mo[:, :n]) for f, n in zip(focks, mf.nelec)]
    energies = sos.estimate_ionization_energies()[0]
    assert energies == pytest.approx(np.sort(-np.concatenate(levels)), abs=1e-5)


def test_two_electrons_give_the_levels_of_the_ion():
    mf = mean_field("H 0 0 0; H 0 0 2", "6-31g")
    levels = eigh(mf.get_hcore(), mf.get_ovlp())[0] + mf.energy_nuc()
    energies, _ = mf.SOS(conv_tol=1e-8).run().estimate_ionization_energies()
    assert energies == pytest.approx(levels[:2] - fci.FCI(mf).kernel()[0], abs=1e-5)


def test_one_electron_has_no_root_of_the_other_spin():
    mf = mean_field("H 0 0 0", "6-31g", spin=1)
    sos = mf.SOS().run()
    assert sos.estimate_ionization_energies()[0] == pytest.approx([-mf.e_tot], abs=1e-5)
    assert sos.estimate_ionization_energies("beta")[0].shape == (0,)


@pytest.mark.slow
def test_tiny_occupations_give_no_spurious_roots():
    """With all natural orbitals, a root at 33 eV appears and pushes the 3σ line down by 0.4 eV."""
    sos = mean_field("F 0 0 0; H 0 0 0.92", "6-31g", symmetry=True).SOS(10, 8).run()
    relaxed = sos.estimate_ionization_energies()[0]
    with_exact_rdms(sos)
    assert len(relaxed) == 5
    assert relaxed == pytest.approx(sos.estimate_ionization_energies()[0], abs=0.2 / 27.2)


def test_an_unconverged_solve_gives_no_root_below_the_first():
    mf = mean_field("Li 0 0 0; H 0 0 1.6", "6-31g", symmetry=True)
    sos = mf.SOS(solver="admm", conv_tol=1e-3).run()
    rough = sos.estimate_ionization_energies()[0][0]
    with_exact_rdms(sos)
    assert rough == pytest.approx(sos.estimate_ionization_energies()[0][0], abs=0.2 / 27.2)


def hubbard_dimer(repulsion):
    mf = gto.M(verbose=0).set(nelectron=2, incore_anyway=True).RHF()
    mf.get_hcore, mf.get_ovlp = lambda *_: np.eye(2) - 1, lambda *_: np.eye(2)
    mf._eri = np.zeros((2,) * 4)
    np.fill_diagonal(mf._eri, repulsion)
    return mf.run(init_guess="1e")


def test_the_hubbard_dimer_in_closed_form():
    sos, energy = hubbard_dimer(4.0).SOS(conv_tol=1e-9).run(), 2 - 8**0.5
    energies, strengths = sos.estimate_ionization_energies()
    assert energies == pytest.approx([-1 - energy, 1 - energy], abs=1e-4)
    assert strengths == pytest.approx([0.5 + 8**-0.5, 0.5 - 8**-0.5], abs=1e-4)
    double = (1 - 0.5**0.5) / 4
    entropy = -2 * sum(weight * np.log(weight) for weight in (double, 0.5 - double))
    assert sos.estimate_orbital_entropies(np.eye(2)) == pytest.approx([entropy] * 2, abs=1e-4)


def entropies_from_vector(vector, norb, nelec):
    """From the Schmidt values between each orbital and the rest."""
    strings = [cistring.make_strings(range(norb), count) for count in nelec]
    fock_space = np.zeros((2**norb,) * 2)
    fock_space[np.ix_(*strings)] = vector
    entropies = []
    for bit in range(norb)[::-1]:
        split = np.moveaxis(fock_space.reshape((2,) * 2 * norb), (bit, norb + bit), (0, 1))
        weights = np.linalg.svd(split.reshape(4, -1), compute_uv=False) ** 2
        entropies.append(-sum(weight * np.log(weight) for weight in weights if weight))
    return entropies


@pytest.mark.parametrize("atoms", [4, 5])
def test_entropies_against_the_fci_vector(atoms):
    mf = mean_field(chain(atoms, 1.4), spin=atoms % 2)
    sos, sites = mf.SOS().run(), lo.orth_ao(mf.mol, "lowdin")
    relaxed = sos.estimate_orbital_entropies(sites)
    vector = with_exact_rdms(sos)
    expected = entropies_from_vector(vector, atoms, mf.mol.nelec)
    assert sos.estimate_orbital_entropies() == pytest.approx(expected, abs=1e-8)
    expected = entropies_from_vector(fci.FCI(mf, sites).kernel()[1], atoms, mf.mol.nelec)
    assert sos.estimate_orbital_entropies(sites) == pytest.approx(expected, abs=1e-6)
    assert sos.estimate_orbital_entropies(sites[:, 1]) == pytest.approx(expected[1:2], abs=1e-6)
    assert relaxed == pytest.approx(expected, abs=0.05)


def test_rounded_orbitals_have_the_same_entropies(water):
    rounded = water.mo_coeff[:, 3:].round(5)
    expected = water.estimate_orbital_entropies()
    assert water.estimate_orbital_entropies(rounded) == pytest.approx(expected, abs=1e-5)


def test_bad_arguments_are_named(water):
    for orbitals, cause in [
        (water.mo_coeff[:, 2:], "orbital 0 has 1.0e.00 of its weight outside the active space"),
        (2 * water.mo_coeff[:, 3:], "orbital 0 is not normalised"),
        (np.eye(4), "columns over the 7 atomic orbitals"),
        (1j * water.mo_coeff[:, 3:], "complex"),
        (np.full(7, np.nan), "not finite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            water.estimate_orbital_entropies(orbitals)
    for spin in (0, "up"):
        with pytest.raises(ValueError, match="'alpha', 'beta' or None"):
            water.estimate_ionization_energies(spin)


@pytest.mark.parametrize("method", ["estimate_ionization_energies", "estimate_orbital_entropies"])
def test_estimates_need_a_current_2rdm_and_say_what_they_are(water, method):
    sos = water._scf.SOS(4, 4)
    with pytest.raises(RuntimeError, match="call kernel"):
        getattr(sos, method)()
    with pytest.raises(NotDeterminedError, match="spin-free"):
        getattr(sos.run(algebra="spin-free"), method)()
    with pytest.raises(RuntimeError, match="algebra"):
        getattr(sos.set(algebra="dqg"), method)()
    getattr(sos.run().set(verbose=3, stdout=io.StringIO()), method)()
    assert "estimate, not a bound" in sos.stdout.getvalue()
