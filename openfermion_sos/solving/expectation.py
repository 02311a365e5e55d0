"""Intervals for the expectation values of OpenFermion's operators."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from openfermion_sos.operators.conversion import from_terms, stored_integrals, to_hamiltonian
from openfermion_sos.operators.reading import hamiltonian_terms, unwrapped
from openfermion_sos.operators.spin import spin_free_form
from openfermion_sos.operators.terms import changes_counts, interleaved_spins
from openfermion_sos.solving.decompose import sector_options
from openfermion_sos.solving.states import copy_irreps, set_irreps
from pyscf_sos import Bracket, Hamiltonian, Interval
from pyscf_sos.backend import bound_by_average


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OperatorInterval(Interval):
    """An interval whose ``verify`` takes OpenFermion's operators too."""

    def verify(self, hamiltonian: Any = None, operator: Any = None, **limits: Any) -> Bracket:
        about = self.ends[0].certificate
        if not (hamiltonian is None or isinstance(hamiltonian, Hamiltonian)):
            hamiltonian = to_hamiltonian(hamiltonian, n_modes=2 * about.norb)
        if operator is not None:
            operator = _observable(operator, about.norb, about.sector)
        return super().verify(hamiltonian, operator, **limits)


def bound_expectation(
    hamiltonian: Any,
    operator: Any,
    upper: str | float = "auto",
    algebra: str = "dqg",
    n_electrons: int | tuple[int, int] | None = None,
    sector: str | None = None,
    *,
    n_modes: int | None = None,
    wfnsym: int | str | None = None,
    root: int = 0,
    orbsym: Sequence[int] | None = None,
    **settings: Any,
) -> Interval:
    """Bound ``<operator>`` in every eigenstate of the sector with an energy of at most ``upper``.

    A run that stops short warns. Its interval still holds.

    Args:
        hamiltonian: of any type that :func:`to_hamiltonian` takes.
        operator: likewise. Terms that change a count which the sector fixes have no expectation.
        n_electrons, sector, n_modes, orbsym: as for :func:`decompose`.
        wfnsym: only the eigenstates of this irrep count.
        root: with 1, a method in ``upper`` bounds the second eigenvalue, so that the interval
            covers the two lowest states.
        settings: as for :func:`pyscf_sos.bound_expectation`.
    """
    n_electrons = unwrapped(n_electrons)
    options = sector_options(sector, n_electrons, algebra=algebra, wfnsym=wfnsym, root=root)
    settings |= {"wfnsym": wfnsym, "root": root}
    given = to_hamiltonian(hamiltonian, n_electrons, n_modes=n_modes)
    set_irreps(given, orbsym, options)
    ham, noise = given, 0.0
    if algebra == "spin-free" or options.sector == "spin":
        ham, noise = spin_free_form(given, for_algebra=algebra == "spin-free")
        ham.nelec = given.nelec
        copy_irreps(given, ham)
    operator = _observable(operator, ham.norb, options.effective_sector)
    found = bound_by_average(
        given, noise, ham, operator, unwrapped(upper), algebra, options.sector, **settings
    )
    if not found.converged:
        message = f"not converged: {found.status}. The interval holds, but may be wide"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return OperatorInterval(**vars(found))


def _observable(operator: Any, norb: int, sector: str) -> Any:
    if isinstance(operator, (Hamiltonian, np.ndarray)):
        return operator
    try:
        if (stored := stored_integrals(operator, 2 * norb)) is not None:
            return stored
        terms, size = hamiltonian_terms(operator, 2 * norb)
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("the Hamiltonian", "the operator")) from None
    if sector != "fock":
        counted = [0] * size if sector == "n" else interleaved_spins(size)
        terms = {word: value for word, value in terms.items() if not changes_counts(word, counted)}
    return from_terms(terms, size)
