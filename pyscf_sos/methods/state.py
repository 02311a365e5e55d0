"""The ``ci`` that PySCF holds in place of a vector, and what can be read from it."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import fci, lib

from pyscf_sos.methods.options import SOS_OPTIONS
from pyscf_sos.methods.refusals import Unsupported, check_one_root, lacks, refuse
from pyscf_sos.relaxation.rotation import transform
from pyscf_sos.result import Result
from pyscf_sos.typing import Array

_NO_VECTOR = lacks(
    "CI vector", "newton(), NEVPT2, chk_ci=True, MC-PDFT gradients and the functions of pyscf.fci"
)


class UnsupportedAttribute(Unsupported, AttributeError):
    """For a method that PySCF looks for, and does without if it is missing."""


class RelaxedState(Result):
    """A :class:`Result` that raises a clear error wherever PySCF uses it as a CI vector."""

    __array__ = __getitem__ = __len__ = __abs__ = refuse(_NO_VECTOR)
    __add__ = __sub__ = __mul__ = __rmul__ = __matmul__ = __pow__ = refuse(_NO_VECTOR)

    def __bool__(self) -> bool:
        return True

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise Unsupported(_NO_VECTOR)
        raise AttributeError(f"'Result' object has no attribute {name!r}")


def spin_square(result: Result) -> tuple[float, float]:
    """``<S²>`` and the multiplicity that goes with it."""
    dm1, dm2 = result.make_rdm12()
    square = float((0.75 * np.trace(dm1) - 0.25 * np.einsum("ppqq", dm2)).real)
    square -= 0.5 * float(np.einsum("pqqp", dm2).real)
    return square, math.sqrt(max(1 + 4 * square, 0.0))


def spin_component(result: Result, spin: float, projection: float) -> Result:
    """From the density matrices of the state ``|S, S>``, those of ``|S, M>``.

    By the Wigner-Eckart theorem, the parts of rank 1 and 2 under spin rotations change by one
    factor each. The certificate bounds the whole multiplet, and stays as it is.
    """
    vector = projection / spin
    tensor = (3 * projection**2 - spin * (spin + 1)) / (spin * (2 * spin - 1)) if spin >= 1 else 1
    (alpha, beta), (same, opposite, other) = result.make_rdm12s()
    swapped = opposite.transpose(2, 3, 0, 1)
    # The 2-RDM weighted with 1, with σz of the first or the second electron, and with both.
    total = same + opposite + swapped + other
    first = vector * (same + opposite - swapped - other)
    second = first.transpose(2, 3, 0, 1)
    isotropic = -(total + 2 * total.transpose(0, 3, 2, 1)) / 3
    both = isotropic + tensor * (same - opposite - swapped + other - isotropic)
    density, polarisation = alpha + beta, vector * (alpha - beta)
    return replace(
        result,
        _rdm1=np.stack([density + polarisation, density - polarisation]) / 2,
        _rdm2s=(
            (total + first + second + both) / 4,
            (total + first - second - both) / 4,
            (total - first - second + both) / 4,
        ),
    )


class StateReader:
    """The methods of an ``fcisolver`` that take its ``ci``."""

    def make_rdm1(self, ci: Result, *args: Any, **kwargs: Any) -> Array:
        return _checked(ci).make_rdm1()

    def make_rdm1s(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        return _checked(ci).make_rdm1s()

    def make_rdm12(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        return _checked(ci).make_rdm12()

    def make_rdm2(self, ci: Result, *args: Any, **kwargs: Any) -> Array:
        return _checked(ci).make_rdm12()[1]

    def make_rdm12s(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[Any, Any]:
        return _checked(ci).make_rdm12s()

    def spin_square(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[float, float]:
        """``<S²>`` and the multiplicity that goes with it."""
        return spin_square(_checked(ci))

    make_rdm123 = make_rdm1234 = refuse(lacks("3-RDM", "NEVPT2 and CASPT2"))
    contract_2e = gen_linkstr = refuse(
        lacks("CI response", "newton(), and gradients of state averages and of MC-PDFT")
    )
    trans_rdm1 = trans_rdm12 = refuse(lacks("transition RDMs", "newton() and state interaction"))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and callable(getattr(fci.direct_spin1.FCISolver, name, None)):
            raise UnsupportedAttribute(lacks(f"fcisolver.{name}", "methods that call it"))
        of_sos = name.startswith(("bracket", "bound_", "estimate_", "get_hamiltonian"))
        way = f"; call mc.SOS().{name}() on the CASCI or CASSCF object" * of_sos
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}{way}")


class DensityReader(StateReader, lib.StreamObject):
    """The ``fcisolver`` of an ``SOS`` object. It solves nothing, and only reads the RDMs."""

    nroots, spin, wfnsym = 1, None, None
    kernel = refuse("the fcisolver of SOS only reads its result; SOSSolver solves from integrals")

    def states_transform_ci_for_orbital_rotation(
        self, ci: Result, norb: int, nelec: Any, rotation: Array
    ) -> Result:
        """The RDMs in ``mo @ rotation``, with the old certificate. ``cas_natorb`` calls this."""
        assert ci._rdm1 is not None
        ci = replace(ci, _rdm1=transform(ci._rdm1, rotation, 2))
        if ci._rdm2s is None:
            return ci
        same, opposite, other = (transform(block, rotation, 4) for block in ci._rdm2s)
        return replace(ci, _rdm2s=(same, opposite, other))


def check_reader(reader: Any, nelecas: tuple[int, int]) -> None:
    """CASCI takes options on its ``fcisolver``, where ``SOS`` would silently miss them."""
    if not isinstance(reader, StateReader):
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


def _checked(ci: Any) -> Result:
    if ci is None:
        raise RuntimeError("there is no result yet: call kernel() first")
    if not isinstance(ci, Result):
        raise TypeError(f"SOSSolver needs the ci that its kernel returned, not {type(ci).__name__}")
    return ci
