"""From an OpenFermion Hamiltonian to its decomposition."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from openfermion import FermionOperator

from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.index_order import check_tensor_order
from openfermion_sos.operators.reading import unwrapped
from openfermion_sos.solving.custom_algebras import solve_with_blocks
from openfermion_sos.solving.named_algebras import solve_named
from openfermion_sos.solving.states import refuse_named_state
from pyscf_sos.backend import Options, stoppable


def decompose(
    hamiltonian: Any,
    algebra: str | Iterable[str | Iterable[FermionOperator]] = "dqg",
    n_electrons: int | tuple[int, int] | None = None,
    sector: str | None = None,
    conv_tol: float = 1e-5,
    *,
    ideal: Iterable[tuple[FermionOperator, Iterable[FermionOperator]]] | None = None,
    n_modes: int | None = None,
    wfnsym: int | str | None = None,
    root: int = 0,
    orbsym: Sequence[int] | None = None,
    **settings: Any,
) -> Decomposition:
    """Write ``H = lower_bound + Σ O†O + shift`` with the highest bound that the algebra allows.

    A run that stops short of ``conv_tol`` warns. Its bound and its identity still hold. With
    ``wfnsym`` or ``root``, the identity has the terms in ``Decomposition.inequalities`` too.

    Args:
        hamiltonian: a Hermitian operator of any of OpenFermion's fermion types, a
            ``QubitOperator`` (read as Jordan-Wigner) or a ``pyscf_sos.Hamiltonian``. A named
            algebra takes products of up to four ladder operators.
        algebra: a name that :func:`pyscf_sos.solve` knows, or a list of blocks. Each ``O`` is a
            combination of the ``FermionOperator``s of one block. The list may hold one name too.
        n_electrons: a total, or ``(nα, nβ)``. A count that ``hamiltonian`` carries is not used.
        sector: ``fock``, ``n``, ``sz`` or ``spin``. By default it is ``fock`` without
            ``n_electrons``, ``n`` with a total, and ``sz`` with a pair.
        conv_tol: the target for the distance between the bound and the optimum.
        ideal: for a list of blocks, pairs ``(r, multipliers)``. The shift is then
            ``Σ (f r + h.c.)``, and the bound holds for the states that every ``r`` annihilates.
        n_modes: the number of modes, if the operators leave the last ones untouched.
        wfnsym, root: the irrep and the eigenvalue, as for :func:`pyscf_sos.solve`. They need a
            named algebra, and an operator that conserves the counts of the even and the odd modes.
        orbsym: for ``wfnsym``, PySCF's irrep id of each orbital ``p``, whose modes are ``2p`` and
            ``2p + 1``. By default it is that of a ``pyscf_sos.Hamiltonian``.
        settings: ``solver``, ``rank``, ``max_cycle``, ``max_time``, ``max_memory``,
            ``checkpoint`` and ``callback``, as for :func:`pyscf_sos.solve`. With ``sdpa``, the
            program is also written to that path, as by :func:`pyscf_sos.write_sdpa`.

    Raises:
        RepresentationError: if the algebra has no certificate for this Hamiltonian, or a named
            one is given a sector that the Hamiltonian does not conserve.
    """
    if unknown := settings.keys() - {field.name for field in fields(Options)}:
        raise TypeError(f"decompose() got an unexpected keyword argument {min(unknown)!r}")
    if ideal is not None and sector == "fock":
        raise ValueError("sector 'fock' has no constraints, so it takes no ideal")
    n_electrons = unwrapped(n_electrons)
    settings |= {"conv_tol": unwrapped(conv_tol), "wfnsym": wfnsym, "root": root}
    options = sector_options(sector, n_electrons, **settings)
    if not isinstance(algebra, str):
        refuse_named_state(options, "a named algebra, and not a list of blocks")
    if options.sdpa is not None:
        refuse_named_state(options, "a series of programs, and sdpa can write only one")
    check_tensor_order(hamiltonian)
    if isinstance(algebra, str) and ideal is not None:
        raise ValueError(
            f"ideal needs a list of blocks as the algebra, such as [{algebra!r}]; a name alone "
            "takes its constraints from n_electrons and sector"
        )
    with stoppable():
        if isinstance(algebra, str):
            options = replace(options, algebra=algebra)
            found = solve_named(hamiltonian, n_electrons, n_modes, options, orbsym)
        else:
            result = solve_with_blocks(hamiltonian, algebra, ideal, n_electrons, n_modes, options)
            found = Decomposition(result.certificate, result)
    assert found.result is not None
    if not found.result.converged:
        shortfall = found.result.shortfall()
        message = f"not converged: {shortfall}. The lower bound holds, but may be loose"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if found.result.mixed:
        warnings.warn(found.result.describe_mixture(), RuntimeWarning, stacklevel=2)
    return found


def sector_options(sector: str | None, n_electrons: Any, **settings: Any) -> Options:
    """Without a ``sector``, the options have the one that ``n_electrons`` describes."""
    if sector is None:
        sector = "fock" if n_electrons is None else "sz" if np.ndim(n_electrons) else "n"
    options = Options(sector=sector, **settings)
    if sector != "fock" and n_electrons is None:
        raise ValueError(f"sector {sector!r} needs n_electrons")
    return options
