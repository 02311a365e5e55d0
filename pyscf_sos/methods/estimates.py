"""The methods of ``SOS`` that read estimates from the RDMs. None of them is a bound."""

from __future__ import annotations

from abc import abstractmethod

from pyscf_sos.methods.state_choice import StateChoice
from pyscf_sos.result import Result


class Estimates(StateChoice):
    @abstractmethod
    def _result(self) -> Result: ...
