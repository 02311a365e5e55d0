"""``mf.SOS()``: the bound for a PySCF mean-field object."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import df, lib, scf
from pyscf.lib import logger
from pyscf.mcscf import casci

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.files.checkpoint import read_attachment
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods import from_casci
from pyscf_sos.methods.active_space import ActiveSpace
from pyscf_sos.methods.band_space import BandSpace
from pyscf_sos.methods.estimates import Estimates
from pyscf_sos.methods.options import SOS_OPTIONS, settings
from pyscf_sos.methods.periodic import is_periodic
from pyscf_sos.methods.properties import Properties
from pyscf_sos.methods.provenance import (
    Provenance,
    ResultAttribute,
    basis_of,
    outdated,
    same_integrals,
)
from pyscf_sos.methods.refusals import Unsupported, irrep_to_select, lacks, refuse
from pyscf_sos.methods.scanner import Scanner
from pyscf_sos.methods.solvent import solve_with_solvent
from pyscf_sos.methods.spinor_space import SpinorSpace
from pyscf_sos.methods.state import DensityReader, RelaxedState, check_reader
from pyscf_sos.methods.state_warnings import broken_symmetry, unphysical_rdms, warn
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.pipeline.targets import irrep_id
from pyscf_sos.result import Result
from pyscf_sos.typing import Array


class SOS(Properties, Estimates):
    """A certified lower bound on the CASCI energy, and the matching v2RDM solution.

    Args:
        mf: an RHF, ROHF, UHF or Kohn-Sham object. Of unrestricted orbitals, the α ones are used.
            For GHF the active space counts spinors. For a periodic cell it counts bands, and it
            and all energies are those of one cell.
            A CASCI or CASSCF object gives its orbitals, active space and irrep, and its CI vector
            for the upper bound or the solve of its ``SOSSolver``.
        ncas, nelecas: the active space; by default all orbitals and electrons.
        **options: those of :func:`solve`, but for ``callback``. They are also attributes.
            Without ``wfnsym``, a mean field's ``irrep_nelec`` selects the irrep of its determinant.

    Attributes:
        e_sos: the certified lower bound, which is also ``e_tot``.
        e_v2rdm: the energy of the RDMs.
        converged: whether the two agree, and the RDMs obey the constraints, within ``conv_tol``.
        certificate: the proof of ``e_sos`` for ``get_hamiltonian()``.
        ci: the :class:`Result`.

    A change of the electrons, orbitals, algebra, sector, irrep or root clears these.
    """

    _keys = {*ActiveSpace._keys, *SOS_OPTIONS, "wfnsym", "e_sos", "e_v2rdm", "certificate"}

    e_tot, e_cas = ResultAttribute(), ResultAttribute()
    e_sos, e_v2rdm = ResultAttribute(), ResultAttribute()
    ci, certificate = ResultAttribute(), ResultAttribute()
    converged = ResultAttribute(unsolved=False)
    #: The share of a larger job's budget that takes the place of the limits.
    _within: Budget | None = None

    def __new__(
        cls,
        mf: Any = None,
        ncas: int | None = None,
        nelecas: Any = None,
        ncore: int | None = None,
        **options: Any,
    ) -> SOS:
        if cls is SOS and isinstance(mf, scf.hf.SCF):
            if is_periodic(mf):
                return super().__new__(PeriodicSOS)
            if isinstance(mf, scf.ghf.GHF):
                return super().__new__(SpinorSOS)
        return super().__new__(cls)

    def __init__(
        self,
        mf: Any,
        ncas: int | None = None,
        nelecas: Any = None,
        ncore: int | None = None,
        **options: Any,
    ) -> None:
        mc, taken = mf if from_casci.is_casci(mf) else None, {}
        if mc is not None:
            taken = from_casci.attributes(mc, ncas, nelecas, ncore)
            ncas, nelecas, ncore = map(taken.pop, ("ncas", "nelecas", "ncore"))
            mf = from_casci.mean_field(mc)
        super().__init__(mf, ncas, nelecas, ncore)
        if unknown := sorted(options.keys() - {*SOS_OPTIONS, "wfnsym"}):
            choices = ", ".join((*SOS_OPTIONS, "wfnsym"))
            raise TypeError(f"unknown options {unknown}; the choices are {choices}")
        self.fcisolver, self.wfnsym = DensityReader(), None
        self._clear()
        self._warm = WarmSolver()
        self.__dict__.update(taken | options)
        self._check_options()
        self._last_seen = Provenance.of(self)
        if mc is not None and (solve := from_casci.finished_solve(mc)) is not None:
            self._take_over(*solve)

    def _take_over(self, ham: Hamiltonian, result: Result) -> None:
        """Adopt another's solve, proven anew for our integrals, if it answers this question."""
        own, options = self.prepare().get_hamiltonian(), self._options()
        if (found := from_casci.carried_over(result, ham, own, options)) is not None:
            self._adopt(own, found)

    def _clear(self) -> None:
        self.e_tot = self.e_cas = self.e_sos = self.e_v2rdm = None
        self.ci = self.certificate = self.reaction_field = None
        self.converged = False
        self._solved_for: Provenance | None = None

    def _changes(self) -> list[str]:
        """The names of what has changed since the last solve."""
        return [] if self._solved_for is None else self._solved_for.changes(Provenance.of(self))

    def _options(self, **extra: Any) -> Options:
        return Options(**settings(self, SOS_OPTIONS), wfnsym=self._wfnsym(self.algebra), **extra)

    def _check_options(self) -> None:
        """What can be checked before there are orbitals."""
        wfnsym = irrep_to_select(self._given_wfnsym(), self.mol)
        Options(**settings(self, SOS_OPTIONS), wfnsym=wfnsym)
        if wfnsym is not None:
            irrep_id(wfnsym, self.mol.groupname)

    def check_sanity(self) -> SOS:
        super().check_sanity()
        if self.frozen is not None:
            raise Unsupported("SOS has no frozen: choose the orbitals with ncas and mo_coeff")
        check_reader(self.fcisolver, self.nelecas)
        return self

    def dump_flags(self, verbose: Any = None) -> SOS:
        log = logger.new_logger(self, verbose)
        log.info("\n******** %s ********", type(self))
        log.info("%s", self._describe_space())
        for name in SOS_OPTIONS:
            log.info("%s = %s", name, getattr(self, name))
        log.info("wfnsym = %s", self._given_wfnsym())
        return self

    def reset(self, mol: Any = None) -> SOS:
        """Forget the orbitals and the result, as after a change of geometry."""
        self._clear()
        self._cas_state = None
        return super().reset(mol)

    def density_fit(self, auxbasis: Any = None, with_df: Any = None) -> SOS:
        """A copy that bounds the density-fitted Hamiltonian."""
        fitted = self.copy()
        fitted.with_df = with_df or df.DF(self.mol, auxbasis)
        fitted._warm = WarmSolver()
        fitted._clear()
        return fitted

    def sfx2c1e(self) -> SOS:
        """Turn to the spin-free X2C Hamiltonian and its mean-field orbitals."""
        self._clear()
        return super().sfx2c1e()

    x2c = x2c1e = sfx2c1e

    def prepare(self, mo_coeff: Any = None) -> SOS:
        """Fix the orbitals, running the mean field if need be, and check the job."""
        self._check_options()
        self._check_molecule()
        if mo_coeff is not None:
            self.mo_coeff = mo_coeff
        self._settle_orbitals()
        options = self.check_sanity()._options()
        self._check_size(options)
        return self

    def _check_size(self, options: Options) -> None:
        naux = None if self.with_df is None else self.with_df.get_naoaux()
        job = options.job(self.ncas, self.nelecas, False, naux)
        # No molecule has more sign symmetries than D2h, but a model may.
        job.check_integrals(options.memory_limit, 8 if self.mol.natm else np.inf)

    def _check_molecule(self) -> None:
        if basis_of(self.mol) != basis_of(self._scf.mol):
            raise ValueError("mol is not the molecule of the mean field: call reset(mol) first")
        self._last_seen.check_integrals_follow(now := Provenance.of(self))
        self._last_seen = now

    def get_hamiltonian(self) -> Hamiltonian:
        """The active-space Hamiltonian in ``mo_coeff``, to which the certificate refers."""
        self._check_molecule()
        if self.with_solvent is not None and self._changes():
            self._clear()  # the reaction field is part of the result
        return super().get_hamiltonian()

    @stoppable()
    def kernel(self, mo_coeff: Any = None, ci0: Any = None, verbose: Any = None) -> tuple[Any, ...]:
        """Returns ``e_tot, e_cas, ci, mo_coeff, mo_energy``, like CASCI. ``e_tot`` is the bound."""
        log = logger.new_logger(self, verbose)
        self._clear()
        self.prepare(mo_coeff).dump_flags(log)
        self._adopt_checkpoint_orbitals()
        options = self._options(callback=partial(log.info, "%s"), orbitals=self.mo_coeff)
        self._solve(options)
        if self.natorb and not current_stop().requested:
            self.cas_natorb_(sort=self.sorting_mo_energy, verbose=log)
        self._report(log)
        return self.e_tot, self.e_cas, self.ci, self.mo_coeff, self.mo_energy

    casci = kernel

    def _solve(self, options: Options) -> None:
        self._adopt(*solve_with_solvent(self, self._warm, options, self._within))

    def _resumed(self, options: Options, within: Budget) -> Result:
        return self._warm.solve(
            self._solved_hamiltonian, replace(options, orbitals=self.mo_coeff), within
        )

    def _adopt(self, ham: Hamiltonian, result: Result) -> None:
        self.ci, self._solved_hamiltonian = RelaxedState(**vars(result)), ham
        self.e_tot = self.e_sos = result.e_sos
        self.e_cas, self.e_v2rdm = result.e_sos - ham.ecore, result.e_v2rdm
        self.certificate, self.converged = result.certificate, result.converged
        self.mo_energy = self._orbital_energies()
        self._solved_for = self._last_seen = Provenance.of(self)

    @stoppable()
    def _solve_in(self, mo_coeff: Array) -> bool:
        """Solve in rotated orbitals. After Ctrl-C, keep the old ones and their result."""
        other = self.copy().set(mo_coeff=mo_coeff, _solved_for=None)
        current_stop().attempt(partial(other._solve, replace(self._options(), checkpoint=None)))
        if finished := other._solved_for is not None and other.ci.status != "interrupted":
            self.__dict__.update(other.__dict__)
        else:
            logger.warn(self, "interrupted, so the orbitals and their result stay as they were")
        return finished

    def _report(self, log: logger.Logger) -> None:
        result = self._result()
        if not result.converged:
            log.warn("SOS did not converge: %s. e_sos is still a lower bound", result.shortfall())
            if cause := broken_symmetry(self._solved_hamiltonian, result, self.conv_tol):
                log.warn("%s", cause)
        if getattr(self._scf, "scf_summary", {}).keys() & {"dispersion", "gcp"}:
            log.warn("As in CASCI, the mean field's dispersion and gCP corrections are left out")
        if self.with_solvent is not None:
            log.note(
                "The bound covers the Hamiltonian in the %s reaction field of %s, held fixed",
                "frozen" if self.with_solvent.frozen else "self-consistent",
                type(self.with_solvent).__name__,
            )
        for message in self._state_warnings(self._solved_hamiltonian, result):
            warn(log, message, stacklevel=4)
        if doubt := unphysical_rdms(result, log):
            log.warn("%s", doubt)
        self._name_state(log)
        if added := self._added_electrons():
            log.note(
                "The bound is for the ion of charge %+d, in these orbitals", self.mol.charge - added
            )
        log.note(
            "SOS %s/%s  lower bound = %#.15g  E(v2RDM) = %#.15g",
            *(self.algebra, result.sector, self.e_sos, self.e_v2rdm),
        )

    def _name_state(self, log: logger.Logger) -> None:
        if (target := self.certificate.target) is not None:
            imposed = target.irrep is not None and self._given_wfnsym() is None
            source = ", as irrep_nelec asks" if imposed else ""
            log.note("The bound covers %s%s", self.certificate.describe_states(), source)

    def _adopt_checkpoint_orbitals(self) -> None:
        """A repeated SCF finds the same spaces, but may flip signs and mix degenerate orbitals."""
        stored = None if self.checkpoint is None else read_attachment(self.checkpoint)
        if stored is not None:
            self._adopt_orbitals(stored)

    def _result(self) -> Result:
        if changes := self._changes():
            raise RuntimeError(outdated(changes))
        if self.ci is None:
            raise RuntimeError("there is no result yet: call kernel() first")
        return self.ci

    def _is_current(self) -> bool:
        """Whether the last solve was for the present settings and integrals."""
        solved = self._solved_for is not None and not self._changes()
        return solved and same_integrals(self._solved_hamiltonian, self.get_hamiltonian())

    def _current_result(self, within: Budget | None = None) -> Result:
        if not self._is_current():
            with lib.temporary_env(self, _within=within):
                self.kernel()
        return self._result()

    def _current_hamiltonian(self) -> Hamiltonian:
        if self.with_solvent is not None:
            self._current_result()  # for the reaction field
        return self.prepare().get_hamiltonian()

    def as_scanner(self) -> Any:
        """A copy that, called with a molecule or geometry, returns the bound from a warm start."""
        return self if isinstance(self, SOSScanner) else SOSScanner(self)

    def make_rdm1(self, *args: Any, **kwargs: Any) -> Array:
        """The density matrix over atomic orbitals, core included, like CASCI's."""
        self._check_ci(*args, **kwargs)
        return super().make_rdm1(*args, **kwargs)

    def make_rdm1s(self, *args: Any, **kwargs: Any) -> tuple[Array, ...]:
        """The α and β density matrices over atomic orbitals, core included."""
        self._check_ci(*args, **kwargs)
        return super().make_rdm1s(*args, **kwargs)

    def _check_ci(self, mo_coeff: Any = None, ci: Any = None, *_: Any, **__: Any) -> None:
        if ci is None:
            self._result()

    def make_rdm12(self) -> tuple[Array, Array]:
        """The 1- and 2-RDM over the active orbitals, like ``fcisolver.make_rdm12``."""
        return self._result().make_rdm12()

    def cas_natorb_(self, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Turn to natural orbitals, and solve again so that the certificate refers to them."""
        self._result()
        mo_coeff, _, mo_occ = self.cas_natorb(*args, **kwargs)
        if self._solve_in(mo_coeff):
            self.mo_occ = mo_occ
        return self.mo_coeff, self.ci, self.mo_occ

    def canonicalize_(self, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Like CASCI's. With ``cas_natorb=True`` it solves again, like :meth:`cas_natorb_`."""
        result, active = self._result(), self._active(None)
        mo_coeff, ci, mo_energy = self.canonicalize(*args, **kwargs)
        if ci is result and np.array_equal(self._active(mo_coeff), active):
            self.mo_coeff, self.mo_energy = mo_coeff, mo_energy
            self._solved_for = Provenance.of(self)
        else:
            self._solve_in(mo_coeff)
        return self.mo_coeff, self.ci, self.mo_energy

    def analyze(self, verbose: Any = None, **kwargs: Any) -> tuple[Array, Array | None]:
        """Log the bound, natural occupations and populations. Returns what CASCI's does."""
        log, result = logger.new_logger(self, verbose), self._result()
        log.note("%s, status %s", result.certificate, result.status)
        self._name_state(log)
        if result.mixed:
            log.warn("%s", result.describe_mixture())
        log.note("Natural occ %s", np.linalg.eigvalsh(result.make_rdm1())[::-1])
        spin_free = result.certificate.algebra == "spin-free"
        if self.mol.natm and self.mol.nao == len(self.mo_coeff):
            # PySCF asks for spin densities if the solver has the method.
            with lib.temporary_env(self.fcisolver, **({"make_rdm1s": None} if spin_free else {})):
                casci.analyze(self, verbose=log, **kwargs)
        if spin_free:
            return self.make_rdm1(), None
        alpha, beta = self.make_rdm1s()
        return alpha, beta

    def nuc_grad_method(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError(
            "gradients, spin penalties and state averages need CASCI or CASSCF with SOSSolver"
        )

    Gradients = fix_spin = fix_spin_ = nuc_grad_method
    state_specific_ = refuse("SOS has no state_specific_: select the state by wfnsym and root=1")
    state_average = state_average_ = state_average_mix = state_average_mix_ = nuc_grad_method
    mc1step = mc2step = newton = ao2mo = refuse(
        "SOS keeps its orbitals; to optimise them, use CASSCF with SOSSolver"
    )
    PCM = ddCOSMO = DDCOSMO = ddPCM = DDPCM = SMD = refuse(
        "SOS takes its solvent from the mean field, as in mf.PCM().SOS(), or from with_solvent"
    )
    NEVPT2 = refuse(lacks("3-RDM", "NEVPT2 and CASPT2"))
    to_gpu = refuse("SOS has no GPU version")


class SpinorSOS(SpinorSpace, SOS):
    __doc__ = SpinorSpace.__doc__


class PeriodicSOS(BandSpace, SOS):
    __doc__ = BandSpace.__doc__


class SOSScanner(Scanner, SOS):
    __doc__ = Scanner.__doc__


for _name, _default in settings(Options(), SOS_OPTIONS).items():
    setattr(SOS, _name, _default)
scf.hf.SCF.SOS = casci.CASBase.SOS = lib.class_as_method(SOS)


def lowest_state_hamiltonian(sos: SOS) -> Hamiltonian:
    """For a caller that treats the lowest state of the spin, and so must refuse any other."""
    ham = sos._current_hamiltonian()
    if sos._options().names_a_state:
        raise ValueError(
            "this SOS object selects its state by wfnsym, irrep_nelec or root, and errors can be "
            "estimated only for the lowest state of a spin. If that is the one you mean, give its "
            "get_hamiltonian()"
        )
    return ham
