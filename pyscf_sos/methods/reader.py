"""The ``fcisolver`` of an ``SOS`` object, which solves nothing."""

from __future__ import annotations

import warnings
from typing import Any

from pyscf import lib

from pyscf_sos.methods.fcisolver import SOSSolver
from pyscf_sos.methods.options import SOS_OPTIONS
from pyscf_sos.methods.refusals import Unsupported, check_one_root, refuse
from pyscf_sos.methods.state import StateReader, rotated
from pyscf_sos.result import Result
from pyscf_sos.typing import Array


class DensityReader(StateReader, lib.StreamObject):
    """Stands where CASCI has its ``fcisolver``, for the methods that need only the RDMs."""

    nroots, spin, wfnsym = 1, None, None
    kernel = refuse("the fcisolver of SOS only reads its result; SOSSolver solves from integrals")

    def states_transform_ci_for_orbital_rotation(
        self, ci: Result, norb: int, nelec: Any, rotation: Array
    ) -> Result:
        """What ``cas_natorb`` calls for a ``ci`` that is no array, instead of solving again."""
        return rotated(ci, rotation)


def check_reader(reader: Any, nelecas: tuple[int, int]) -> None:
    """Habits from CASCI put requests on the ``fcisolver``, where ``SOS`` would miss them."""
    if not isinstance(reader, (DensityReader, SOSSolver)):
        raise Unsupported(f"SOS cannot use {type(reader).__name__} as its fcisolver; use CASCI")
    check_one_root(reader.nroots)
    spin = nelecas[0] - nelecas[1]
    square = abs(spin) * (abs(spin) + 2) / 4
    if reader.spin not in (None, spin) or getattr(reader, "ss_value", None) not in (None, square):
        raise Unsupported("SOS takes its spin from nelecas=(nα, nβ), not from its fcisolver")
    if ignored := [name for name in SOS_OPTIONS if name in vars(reader)]:
        warnings.warn(
            f"SOS ignores {', '.join(ignored)} on its fcisolver; set options on SOS itself",
            RuntimeWarning,
            stacklevel=2,
        )
