"""The irrep and root that an ``SOSSolver`` is asked for, in any of PySCF's ways."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pyscf import lib
from pyscf.lib import logger

from pyscf_sos.certificate import Target
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.irreps import irrep_ids
from pyscf_sos.methods.reference import Reference, has_irreps, imposed_irrep, pyscf_irrep
from pyscf_sos.methods.refusals import Unsupported, irrep_to_select
from pyscf_sos.methods.state_warnings import (
    broken_symmetry,
    ignored_irrep_nelec,
    lies_outside,
    lost_in_subgroup,
    other_than_pyscf,
    unphysical_rdms,
    warn,
)
from pyscf_sos.result import Result


@dataclass(frozen=True, kw_only=True)
class Host:
    """What a CASCI or CASSCF object knows, and does not pass to its solver.

    Attributes:
        reference_guides: whether PySCF's own solver would take the irrep of the reference.
    """

    mol: Any = None
    reference: Reference | None = None
    reference_guides: bool = False


class SolverChoice(lib.StreamObject):
    """Selects the state of each solve, and warns about the last one of a job."""

    mol: Any
    orbsym: Any
    wfnsym: int | str | None
    root: int
    conv_tol: float
    converged: bool
    #: That of the last job. It stays for the solves that follow, as in natural orbitals.
    _host = Host()
    _in_job = False
    #: Whether a solve over all irreps has left that of a closed-shell ``irrep_nelec``.
    _left_closed_shell = False
    #: The states that the last solve covers if it selected any, and its warnings by kind.
    _covered: str | None = None
    _doubts: tuple[str | None, ...] = ()
    _reported: tuple[bool, ...] = ()
    #: The last whole solve, until its RDMs are examined, and whether those have been warned of.
    _unexamined: Result | None = None
    _reported_rdms = False

    @contextmanager
    def _hosted_by(self, host: Host) -> Iterator[None]:
        """Holds the warnings back during a job. One of PySCF's kernels may call another."""
        if self._in_job:
            yield
            return
        self._left_closed_shell &= host.reference == self._host.reference
        self._host, self._in_job = host, True
        try:
            yield
        finally:
            self._in_job = False

    def _specific_state(self) -> int:
        """The argument of ``state_specific_``."""
        return getattr(self, "state", 0)

    def _root(self) -> int:
        if (state := self._specific_state()) not in (0, 1):
            raise Unsupported(
                f"SOSSolver finds the first two states of a spin and irrep, not state_specific_"
                f"({state}): higher excited states are unsupported"
            )
        return state or self.root

    def _given(self, name: str, keywords: dict[str, Any]) -> Any:
        return getattr(self, name) if keywords.get(name) is None else keywords[name]

    def _select_irrep(self, ham: Hamiltonian, keywords: dict[str, Any]) -> int | str | None:
        """The ``wfnsym`` of a solve, for which ``ham`` gets its labels."""
        assert ham.nelec is not None
        mol, orbsym = self._molecule(), self._orbsym(ham, keywords)
        if (wfnsym := self._given("wfnsym", keywords)) is None:
            if orbsym is not None and not self._only_watches_closed_shell(ham):
                wfnsym = imposed_irrep(self._host.reference, ham.nelec)
        elif orbsym is None:  # a model Hamiltonian may have an orbsym, though its mol has none
            wfnsym = irrep_to_select(wfnsym, mol)
        if wfnsym is not None and orbsym is not None:
            ham.orbsym, ham._point_group = irrep_ids(orbsym, ham.norb), self._group()
        return wfnsym

    def _only_watches_closed_shell(self, ham: Hamiltonian) -> bool:
        """A closed shell's ``irrep_nelec`` mostly just steers the SCF to the ground state.

        Inequalities would then only move the energy away from that of other v2RDM programs.
        """
        assert ham.nelec is not None
        if self._left_closed_shell or self._root() or ham.nelec[0] != ham.nelec[1]:
            return False
        return imposed_irrep(self._host.reference, ham.nelec) == 0

    def _leaves_closed_shell(
        self, ham: Hamiltonian, result: Result, keywords: dict[str, Any]
    ) -> bool:
        """If so, its irrep is selected from now on."""
        orbsym = self._orbsym(ham, keywords)
        watched = result.certificate.target is None and self._only_watches_closed_shell(ham)
        if not (watched and orbsym is not None):
            return False
        self._left_closed_shell = lies_outside(result, orbsym, 0)
        return self._left_closed_shell

    def _molecule(self) -> Any:
        return self.mol if self._host.mol is None else self._host.mol

    def _group(self) -> str | None:
        mol = self._molecule()
        return mol.groupname if mol is not None and has_irreps(mol) else None

    def _orbsym(self, ham: Hamiltonian, keywords: dict[str, Any]) -> Any:
        orbsym = self._given("orbsym", keywords)
        return orbsym if orbsym is not None and len(orbsym) == ham.norb else None

    def _judge_state(
        self, ham: Hamiltonian, result: Result, keywords: dict[str, Any], nelec: tuple[int, int]
    ) -> None:
        """``nelec`` has the counts that PySCF's solver would get, whatever ``fix_spin_`` asks."""
        assert ham.nelec is not None
        host, target = self._host, result.certificate.target
        wfnsym, orbsym = self._given("wfnsym", keywords), self._orbsym(ham, keywords)
        ignored = other = None
        if wfnsym is None and orbsym is None:
            if imposed_irrep(host.reference, ham.nelec) is not None:
                ignored = ignored_irrep_nelec("the solver has no orbsym")
        elif orbsym is not None and (target is None or target.irrep is None) and not self.root:
            ids = irrep_ids(orbsym, ham.norb).tolist()
            irrep = pyscf_irrep(host.reference if host.reference_guides else None, ids, nelec)
            theirs = Target(root=self._root(), irrep=irrep, orbsym=tuple(ids), group=self._group())
            other = other_than_pyscf(result, theirs)
        mixed = result.describe_mixture() if result.mixed else None
        broken = broken_symmetry(ham, result, self.conv_tol)
        self.converged = result.converged or broken is not None  # PySCF uses only the RDMs
        self._doubts = ignored, other, lost_in_subgroup(wfnsym, target), mixed, broken
        self._covered = None if target is None else result.certificate.describe_states()
        self._unexamined = result

    def _report_state(self, log: logger.Logger) -> None:
        """Each warning comes once while it applies, though a scanner or solvent runs many jobs."""
        if self._in_job:
            return
        if self._covered is not None:
            log.note("The bound of SOSSolver covers %s", self._covered)
        for kind, message in enumerate(self._doubts):
            if message is not None and not any(self._reported[kind : kind + 1]):
                warn(log, message, stacklevel=4)
        self._reported = tuple(message is not None for message in self._doubts)
        if self._unexamined is not None:
            message, self._unexamined = unphysical_rdms(self._unexamined, log), None
            if message is not None and not self._reported_rdms:
                log.warn("SOSSolver: %s", message)
            self._reported_rdms = message is not None
