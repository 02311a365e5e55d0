"""From an OpenFermion Hamiltonian to its decomposition."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from openfermion import FermionOperator

from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.conversion import nearest_spin_free, to_hamiltonian
from openfermion_sos.operators.reading import DROPPED
from openfermion_sos.solving.custom_algebras import solve_with_blocks
from pyscf_sos import Hamiltonian, RepresentationError, Result, write_sdpa
from pyscf_sos.backend import Options, WarmSolver
from pyscf_sos.verifier import certify


def decompose(
    hamiltonian: Any,
    algebra: str | Iterable[Iterable[FermionOperator]] = "dqg",
    n_electrons: int | tuple[int, int] | None = None,
    sector: str | None = None,
    conv_tol: float = 1e-5,
    *,
    ideal: Iterable[tuple[FermionOperator, Iterable[FermionOperator]]] | None = None,
    n_modes: int | None = None,
    **settings: Any,
) -> Decomposition:
    """Write ``H = lower_bound + Σ O†O + shift`` with the highest bound that the algebra allows.

    A run that stops short of ``conv_tol`` warns. Its bound and its identity still hold.

    Args:
        hamiltonian: a real, Hermitian ``FermionOperator``, ``InteractionOperator``,
            ``MolecularData``, ``DiagonalCoulombHamiltonian`` or ``pyscf_sos.Hamiltonian``.
        algebra: a name that :func:`pyscf_sos.solve` knows, or a list of blocks. Each ``O`` is a
            combination of the ``FermionOperator``s of one block.
        n_electrons: a total, or ``(nα, nβ)``. A count that ``hamiltonian`` carries is not used.
        sector: ``fock``, ``n``, ``sz`` or ``spin``. By default it is ``fock`` without
            ``n_electrons``, ``n`` with a total, and ``sz`` with a pair.
        conv_tol: the target for the distance between the bound and the optimum.
        ideal: for a list of blocks, pairs ``(r, multipliers)``. The shift is then
            ``Σ (f r + h.c.)``, and the bound holds for the states that every ``r`` annihilates.
        n_modes: the number of modes, if the operators leave the last ones untouched.
        settings: ``solver``, ``max_cycle``, ``max_time``, ``max_memory``, ``checkpoint`` and
            ``callback``, as for :func:`pyscf_sos.solve`. With ``sdpa``, the program is also
            written to that path, as by :func:`pyscf_sos.write_sdpa`.

    Raises:
        RepresentationError: if the algebra has no certificate for this Hamiltonian.
    """
    if unknown := settings.keys() - {field.name for field in fields(Options)}:
        raise TypeError(f"decompose() got an unexpected keyword argument {min(unknown)!r}")
    if ideal is not None and sector == "fock":
        raise ValueError("sector 'fock' has no constraints, so it takes no ideal")
    if sector is None:
        sector = "fock" if n_electrons is None else "sz" if np.ndim(n_electrons) else "n"
    options = Options(sector=sector, conv_tol=conv_tol, **settings)
    if sector != "fock" and n_electrons is None:
        raise ValueError(f"sector {sector!r} needs n_electrons")
    if not isinstance(algebra, str):
        result = solve_with_blocks(hamiltonian, algebra, ideal, n_electrons, n_modes, options)
    elif ideal is None:
        options = replace(options, algebra=algebra)
        result = _solve_built_in(to_hamiltonian(hamiltonian, n_electrons, n_modes=n_modes), options)
    else:
        raise ValueError(
            f"ideal needs a list of blocks as the algebra; {algebra!r} takes its constraints from "
            "n_electrons and sector"
        )
    if not result.converged:
        message = f"not converged: {result.shortfall()}. The lower bound holds, but may be loose"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return Decomposition(result.certificate, result)


def _solve_and_export(ham: Hamiltonian, options: Options) -> Result:
    if options.sdpa is not None:
        write_sdpa(ham, options.sdpa, options.algebra, options.sector)
    return WarmSolver().solve(ham, options)


def _solve_built_in(ham: Hamiltonian, options: Options) -> Result:
    if not (ham.spin_dependent and (options.algebra == "spin-free" or options.sector == "spin")):
        return _solve_and_export(ham, options)
    spin_free, difference, where = nearest_spin_free(ham)
    if difference > DROPPED:
        what = "algebra 'spin-free'" if options.algebra == "spin-free" else "sector 'spin'"
        raise RepresentationError(f"{what} needs a spin-free Hamiltonian, but {where}")
    # The verifier charges the difference to the bound, which then holds for the given operator.
    result = _solve_and_export(spin_free, options)
    result = replace(result, certificate=certify(result.certificate, ham))
    missed = result.converged and abs(result.e_v2rdm - result.e_sos) > options.conv_tol
    return replace(result, status="stalled") if missed else result
