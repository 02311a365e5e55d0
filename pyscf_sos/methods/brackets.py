"""The method of ``SOS`` that adds an upper bound."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import Any

from pyscf import lib
from pyscf.lib import logger

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.stop import stoppable
from pyscf_sos.hamiltonian import Hamiltonian, refuse_unless_plain
from pyscf_sos.methods.from_casci import CasState, check_casci, is_casci
from pyscf_sos.methods.state_choice import StateChoice
from pyscf_sos.pipeline.defaults import BOND_DIM
from pyscf_sos.pipeline.options import Options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.proofs.bracket import Bracket
from pyscf_sos.result import Result
from pyscf_sos.variational.attempts import attempt
from pyscf_sos.variational.bracket import completed, first_share
from pyscf_sos.variational.upper import UpperBounds, check_upper


class Brackets(StateChoice):
    """An active space that may have a state of its own, from a CASCI or CASSCF object."""

    _cas_state: CasState | None = None
    _solved_hamiltonian: Hamiltonian

    @abstractmethod
    def prepare(self, mo_coeff: Any = None) -> Brackets: ...

    @abstractmethod
    def _options(self, **extra: Any) -> Options: ...

    @abstractmethod
    def _is_current(self) -> bool: ...

    @abstractmethod
    def _current_result(self, within: Budget | None = None) -> Result: ...

    @abstractmethod
    def _resumed(self, options: Options, within: Budget) -> Result: ...

    @abstractmethod
    def _adopt(self, ham: Hamiltonian, result: Result) -> None: ...

    @stoppable()
    def bracket(
        self, upper: Any = "fci", bond_dim: int = BOND_DIM, *, max_time: float | None = None
    ) -> Bracket:
        """The interval that holds the exact energy. It solves, unless that has been done.

        Args:
            upper: as for :func:`pyscf_sos.bracket`, or a finished CASCI or CASSCF object. The CI
                vector behind ``mc.SOS()`` takes the place of ``"fci"`` and ``"auto"``.
            max_time: for both sides together; by default the object's own.

        Raises:
            ContradictionError: if the upper bound lies below the certified one.
        """
        if not is_casci(upper):
            check_upper(upper)
        with lib.temporary_env(self, **({} if max_time is None else {"max_time": max_time})):
            interval = self._bracket(upper, bond_dim)
        note = "  (the upper bound is assumed)" * bool(interval.assumed)
        logger.note(self, "%#.15g <= E <= %#.15g  width = %.3g%s", *interval, interval.width, note)
        return interval

    def _bracket(self, upper: Any, bond_dim: int) -> Bracket:
        options = self.prepare()._options(callback=partial(logger.info, self, "%s"))
        budget, solved = options.budget(), self._is_current()
        searches = isinstance(upper, str) and self._own_state_for(upper) is None
        result = self._current_result(first_share(budget, upper) if searches else budget)
        ham, target = self._solved_hamiltonian, result.certificate.target
        uppers = UpperBounds(ham, self.sector, bond_dim, options.memory_limit, target)
        # In a solvent, a further solve would be for another Hamiltonian.
        resume = None if solved or self.with_solvent else partial(self._resumed, options)
        about = self._settled_upper(upper, uppers), uppers, budget, options.callback, resume
        interval, better = completed(result, *about)
        if better is not result:
            self._adopt(ham, better)
        return interval

    def _own_state_for(self, upper: Any) -> CasState | None:
        """The CI vector behind ``mc.SOS()``, if it stands for this method and these electrons."""
        if (own := self._cas_state) is None or not (
            isinstance(upper, str) and upper in ("auto", "fci")
        ):
            return None
        return own if own.nelec == tuple(self.ncore + count for count in self.nelecas) else None

    def _settled_upper(self, upper: Any, uppers: UpperBounds) -> Any:
        """Takes a CASCI object as its state, and the object's own in place of FCI."""
        if not (is_casci(upper) or self._own_state_for(upper)):
            return uppers.settled(upper)
        refuse_unless_plain(uppers.ham, "the CI vector of a CASCI object")
        space = self._active(None), self.ncore, self._scf.get_ovlp()
        if is_casci(upper):
            check_casci(upper)
            if (state := CasState.of(upper)) is None:
                raise ValueError(f"this {type(upper).__name__} has no CI vector for an upper bound")
            return uppers.settled(state.over(*space))
        own = self._own_state_for(upper)
        assert own is not None
        found = attempt("the CASCI vector", lambda: uppers.settled(own.over(*space)))
        return found or uppers.settled(upper)

    def _upper_for(self, ham: Hamiltonian, upper: Any, options: Options) -> Any:
        """A form of ``upper`` that needs this object no more."""
        if not (is_casci(upper) or self._own_state_for(upper)):
            return upper
        limits = BOND_DIM, options.memory_limit, target_for(ham, options)
        return self._settled_upper(upper, UpperBounds(ham, options.sector, *limits))
