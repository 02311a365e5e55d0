"""``mf.SOS()``: the bound for a PySCF mean-field object."""

from __future__ import annotations

import numbers
from functools import partial
from typing import Any

import numpy as np
from pyscf import ao2mo, df, gto, lib, scf
from pyscf.lib import logger
from pyscf.mcscf import casci

from pyscf_sos.certificate import Certificate
from pyscf_sos.files.checkpoint import read_attachment
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.methods.bracket import Bracket, bracket
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result
from pyscf_sos.typing import Array

_OPTIONS = (
    *("algebra", "sector", "conv_tol", "solver"),
    *("max_cycle", "max_time", "max_memory", "checkpoint"),
)


class _ResultReader:
    """Stands where CASCI has its ``fcisolver``, for the methods that need only the density."""

    def make_rdm1(self, ci: Result, *_: Any) -> Array:
        return ci.make_rdm1()


class SOS(casci.CASBase):
    """A certified lower bound on the CASCI energy, and the v2RDM solution beside it.

    Args:
        mf: an RHF, ROHF, UHF or Kohn-Sham object. Of unrestricted orbitals, the α ones are used.
        ncas, nelecas: the active space; by default all orbitals and electrons.
        **options: ``algebra``, ``sector``, ``conv_tol``, ``solver``, ``max_cycle``, ``max_time``,
            ``max_memory`` and ``checkpoint``, as for :func:`solve`. They are also attributes.

    Attributes:
        e_sos: the certified lower bound, which is also ``e_tot``.
        e_v2rdm: the energy of the RDMs.
        converged: whether the two agree, and the RDMs obey the constraints, within ``conv_tol``.
        certificate: the proof of ``e_sos`` for ``get_hamiltonian()``.
        ci: the :class:`Result`.
    """

    _keys = {*_OPTIONS, "with_df", "e_sos", "e_v2rdm", "certificate"}

    algebra, sector, conv_tol, solver = "dqg", "spin", 1e-5, "auto"
    max_cycle = max_time = checkpoint = None
    e_tot: float | None
    e_cas: float | None
    e_sos: float | None
    e_v2rdm: float | None

    def __init__(
        self,
        mf: Any,
        ncas: int | None = None,
        nelecas: Any = None,
        ncore: int | None = None,
        **options: Any,
    ) -> None:
        mf = scf.RHF(mf) if isinstance(mf, gto.Mole) else mf
        _check_reference(mf)
        if unknown := sorted(options.keys() - set(_OPTIONS)):
            raise TypeError(f"unknown options {unknown}; the choices are {', '.join(_OPTIONS)}")
        if ncas is not None and nelecas is None:
            raise ValueError("an active space needs nelecas as well as ncas")
        self.mol, self._scf = mf.mol, mf
        self.verbose, self.stdout, self.max_memory = mf.verbose, mf.stdout, mf.max_memory
        self.ncas, self.nelecas, self.ncore = ncas, nelecas, ncore
        self.with_df = mf.with_df if isinstance(getattr(mf, "with_df", None), df.DF) else None
        self.fcisolver, self.frozen, self.extrasym = _ResultReader(), None, None
        self.mo_coeff, self.mo_energy, self.mo_occ = _spatial_orbitals(mf.mo_coeff), None, None
        self._clear()
        self._warm = WarmSolver()
        self.__dict__.update(options)
        self._options()

    def _clear(self) -> None:
        self.e_tot = self.e_cas = self.e_sos = self.e_v2rdm = None
        self.ci: Result | None = None
        self.certificate: Certificate | None = None
        self.converged = False

    def _options(self, **extra: Any) -> Options:
        return Options(**{name: getattr(self, name) for name in _OPTIONS}, **extra)

    @property
    def ncas(self) -> int:
        if self._ncas is not None:
            return self._ncas
        return (self.mol.nao if self.mo_coeff is None else self.mo_coeff.shape[1]) - self.ncore

    @ncas.setter
    def ncas(self, value: int | None) -> None:
        if value is not None and not (isinstance(value, numbers.Integral) and value > 0):
            raise ValueError(f"ncas must be a positive whole number, not {value!r}")
        self._ncas = value

    @property
    def nelecas(self) -> Any:
        alpha, beta = getattr(self._scf, "nelec", None) or self.mol.nelec
        if self._nelecas is None:
            return alpha - (self._ncore or 0), beta - (self._ncore or 0)
        if np.ndim(self._nelecas):
            return tuple(self._nelecas)
        if (self._nelecas - alpha + beta) % 2:
            raise ValueError(f"nelecas={self._nelecas} electrons cannot have spin {alpha - beta}")
        return (self._nelecas + alpha - beta) // 2, (self._nelecas - alpha + beta) // 2

    @nelecas.setter
    def nelecas(self, value: Any) -> None:
        self._nelecas = value

    @property
    def ncore(self) -> int:
        electrons = self.mol.nelectron - sum(self.nelecas)
        if electrons < 0 or electrons % 2 or self._ncore not in (None, electrons // 2):
            raise ValueError(
                f"nelecas={self.nelecas} leaves {electrons} of the {self.mol.nelectron} electrons, "
                "which cannot fill the core orbitals in pairs"
            )
        return int(electrons // 2)

    @ncore.setter
    def ncore(self, value: int | None) -> None:
        self._ncore = value

    def check_sanity(self) -> SOS:
        lib.StreamObject.check_sanity(self)
        electron_pair(self.nelecas, self.ncas)
        mo = self.mo_coeff
        if self.frozen is not None or self.natorb:
            raise NotImplementedError(
                "SOS has neither frozen nor natorb: choose the orbitals with ncas and mo_coeff, "
                "or use CASCI with SOSSolver"
            )
        if np.iscomplexobj(mo) or not np.isfinite(mo).all():
            raise ValueError(
                "mo_coeff is complex or contains NaN; only real orbitals are supported"
            )
        overlap, used = self._scf.get_ovlp(), self.ncore + self.ncas
        if mo.ndim != 2 or len(mo) != len(overlap) or mo.shape[1] < used:
            raise ValueError(
                f"mo_coeff has shape {mo.shape}, but ncore={self.ncore} and ncas={self.ncas} need "
                f"{used} orbitals over {len(overlap)} basis functions"
            )
        error = np.abs(mo[:, :used].T @ overlap @ mo[:, :used] - np.eye(used)).max()
        if error > 1e-6:
            raise ValueError(f"mo_coeff is not orthonormal (error {error:.1e}), as a bound needs")
        return self

    def dump_flags(self, verbose: Any = None) -> SOS:
        log = logger.new_logger(self, verbose)
        log.info("\n******** %s ********", type(self))
        log.info("CAS (%de+%de, %do), ncore = %d", *self.nelecas, self.ncas, self.ncore)
        for name in _OPTIONS:
            log.info("%s = %s", name, getattr(self, name))
        return self

    def reset(self, mol: Any = None) -> SOS:
        """Forget the orbitals and the result, as after a change of geometry."""
        self.mol = self.mol if mol is None else mol
        self._scf.reset(mol)
        if self.with_df is not None:
            self.with_df.reset(mol)
        self.mo_coeff, self._scf.converged = None, False
        self._clear()
        return self

    def density_fit(self, auxbasis: Any = None, with_df: Any = None) -> SOS:
        """A copy that bounds the density-fitted Hamiltonian."""
        fitted = self.copy()
        fitted.with_df = with_df or df.DF(self.mol, auxbasis)
        fitted._warm = WarmSolver()
        fitted._clear()
        return fitted

    def get_jk(self, mol: Any, dm: Array, hermi: int = 1, *args: Any, **kwargs: Any) -> Any:
        if self.with_df is None:
            return self._scf.get_jk(mol, dm, hermi, *args, **kwargs)
        return self.with_df.get_jk(dm, hermi, *args, **kwargs)

    def _active(self, mo_coeff: Array | None) -> Array:
        mo = self.mo_coeff if mo_coeff is None else mo_coeff
        return mo if mo.shape[1] == self.ncas else mo[:, self.ncore : self.ncore + self.ncas]

    def get_h2eff(self, mo_coeff: Array | None = None) -> Array:
        if self.with_df is not None:
            return self.with_df.ao2mo(self._active(mo_coeff))
        source = self.mol if getattr(self._scf, "_eri", None) is None else self._scf._eri
        if np.iscomplexobj(source):
            raise ValueError("mf._eri is complex; only real integrals are supported")
        return ao2mo.full(source, self._active(mo_coeff), max_memory=self.max_memory)

    def get_hamiltonian(self) -> Hamiltonian:
        """The active-space Hamiltonian in ``mo_coeff``, to which the certificate refers."""
        if np.ndim(self.get_hcore()) != 2:
            raise NotImplementedError(
                "get_hcore depends on spin; pass such integrals to pyscf_sos.Hamiltonian and solve"
            )
        h1, ecore = self.get_h1eff(self.mo_coeff)
        if self.with_df is None:
            return Hamiltonian(h1, self.get_h2eff(), ecore, self.nelecas)
        active = self._active(None)
        factors = np.empty((self.with_df.get_naoaux(), self.ncas * (self.ncas + 1) // 2))
        done = 0
        for packed in self.with_df.loop(blksize=64):
            factors[done : done + len(packed)] = lib.pack_tril(
                active.T @ lib.unpack_tril(packed) @ active
            )
            done += len(packed)
        return Hamiltonian.from_cderi(h1, factors, ecore, self.nelecas)

    def prepare(self, mo_coeff: Any = None) -> SOS:
        """Settle the orbitals, running the mean field if need be, and check the job."""
        options = self._options()
        if mo_coeff is not None:
            self.mo_coeff = _spatial_orbitals(mo_coeff)
        elif self.mo_coeff is None:
            if not self._scf.converged:
                self._scf.run()
            self.mo_coeff = _spatial_orbitals(self._scf.mo_coeff)
        self.check_sanity()
        naux = None if self.with_df is None else self.with_df.get_naoaux()
        job = options.job(self.ncas, self.nelecas, False, naux)
        # No molecule has more sign symmetries than D2h, but a model may.
        job.check_integrals(options.memory_limit, 8 if self.mol.natm else np.inf)
        return self

    def kernel(self, mo_coeff: Any = None, ci0: Any = None, verbose: Any = None) -> tuple[Any, ...]:
        """Returns ``e_tot, e_cas, ci, mo_coeff, mo_energy``, like CASCI. ``e_tot`` is the bound."""
        log = logger.new_logger(self, verbose)
        self._clear()
        self.prepare(mo_coeff).dump_flags(log)
        self._adopt_checkpoint_orbitals()
        options = self._options(callback=partial(log.info, "%s"), orbitals=self.mo_coeff)
        ham = self.get_hamiltonian()
        self.ci = result = self._warm.solve(ham, options)
        self._solved = ham, options.sector
        self.e_tot = self.e_sos = result.e_sos
        self.e_cas, self.e_v2rdm = result.e_sos - ham.ecore, result.e_v2rdm
        self.certificate, self.converged = result.certificate, result.converged
        self.mo_energy = np.einsum("pi,pi->i", self.mo_coeff, self.get_fock() @ self.mo_coeff)
        if not result.converged:
            log.warn("SOS did not converge: %s. e_sos is still a lower bound", result.shortfall())
        log.note(
            "SOS %s/%s  lower bound = %#.15g  E(v2RDM) = %#.15g",
            *(self.algebra, result.sector, self.e_sos, self.e_v2rdm),
        )
        return self.e_tot, self.e_cas, self.ci, self.mo_coeff, self.mo_energy

    def _adopt_checkpoint_orbitals(self) -> None:
        """A repeated SCF finds the same spaces, but may flip signs and mix degenerate orbitals."""
        stored = None if self.checkpoint is None else read_attachment(self.checkpoint)
        if stored is None or stored.shape != self.mo_coeff.shape:
            return
        for space in (slice(self.ncore), slice(self.ncore, self.ncore + self.ncas)):
            old, new = stored[:, space], self.mo_coeff[:, space]
            if not np.allclose(old @ old.T, new @ new.T, rtol=1e-4, atol=1e-4):
                return
        overlap = stored.T @ self._scf.get_ovlp() @ stored
        if np.allclose(overlap, np.eye(len(overlap)), rtol=0, atol=1e-9):
            self.mo_coeff = stored

    def _result(self) -> Result:
        if self.ci is None:
            raise RuntimeError("there is no result yet: call kernel() first")
        return self.ci

    def bracket(self, upper: str | float = "fci", bond_dim: int = 250) -> Bracket:
        """The interval that holds the exact energy of the last solve's Hamiltonian and sector.

        Args:
            upper: ``"fci"``, ``"dmrg"`` (block2, with ``bond_dim``), or a variational energy.

        Raises:
            ContradictionError: if the upper bound lies below the certified one.
        """
        if self.ci is None:
            self.kernel()
        limit = self._options().memory_limit
        interval = bracket(*self._solved, self._result().e_sos, upper, bond_dim, limit)
        logger.note(self, "%#.15g <= E <= %#.15g  width = %.3g", *interval, interval.width)
        return interval

    def as_scanner(self) -> Any:
        """A copy that, called with a molecule or geometry, returns the bound from a warm start."""
        from pyscf_sos.methods.scanning import SOSScanner  # it derives from this class

        return self if isinstance(self, SOSScanner) else SOSScanner(self)

    def make_rdm1(self, *args: Any, **kwargs: Any) -> Array:
        """The density matrix over atomic orbitals, core included, like CASCI's."""
        self._result()
        return super().make_rdm1(*args, **kwargs)

    def make_rdm1s(self) -> tuple[Array, ...]:
        """The α and β density matrices over atomic orbitals, core included."""
        core, active = self.mo_coeff[:, : self.ncore], self._active(None)
        return tuple(core @ core.T + active @ dm @ active.T for dm in self._result().make_rdm1s())

    def make_rdm12(self) -> tuple[Array, Array]:
        """The 1- and 2-RDM over the active orbitals, like ``fcisolver.make_rdm12``."""
        return self._result().make_rdm12()

    def analyze(self, verbose: Any = None, **kwargs: Any) -> tuple[Array, Array | None]:
        """Log the bound, natural occupations and populations. Returns what CASCI's does."""
        log, result = logger.new_logger(self, verbose), self._result()
        log.note("%s, status %s", result.certificate, result.status)
        log.note("Natural occ %s", np.linalg.eigvalsh(result.make_rdm1())[::-1])
        if self.mol.natm and self.mol.nao == len(self.mo_coeff):
            casci.analyze(self, verbose=log, **kwargs)
        if self.algebra == "spin-free":
            return self.make_rdm1(), None
        alpha, beta = self.make_rdm1s()
        return alpha, beta

    def nuc_grad_method(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError(
            "gradients, spin penalties and state averages need CASCI or CASSCF with SOSSolver"
        )

    Gradients = fix_spin = fix_spin_ = state_specific_ = nuc_grad_method
    state_average = state_average_ = state_average_mix = state_average_mix_ = nuc_grad_method


def _check_reference(mf: Any) -> None:
    if not isinstance(mf, scf.hf.SCF):
        raise TypeError(f"SOS needs a PySCF mean-field object, not {type(mf).__name__}")
    if hasattr(mf.mol, "lattice_vectors"):
        raise NotImplementedError("SOS does not support periodic references")
    if not isinstance(mf, (scf.hf.RHF, scf.uhf.UHF)):
        raise NotImplementedError(
            f"SOS does not support GHF or spinor references such as {type(mf).__name__}; "
            "use RHF, ROHF, UHF or their Kohn-Sham forms"
        )


def _spatial_orbitals(mo_coeff: Any) -> Any:
    if mo_coeff is None:
        return None
    return np.asanyarray(mo_coeff[0] if np.ndim(mo_coeff) == 3 else mo_coeff)


scf.hf.SCF.SOS = lib.class_as_method(SOS)
