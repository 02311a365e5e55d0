"""Algebras side by side, next to double factorisation."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from openfermion_sos.checks import positive, upper_energy, whole
from openfermion_sos.costs.double_factorization import DoubleFactorization, double_factorization
from openfermion_sos.costs.estimate import Cost, estimate_cost, walk_cost
from openfermion_sos.costs.fitting.fit import fit_dfthc
from openfermion_sos.costs.fitting.result import DFTHCFit, approximates
from openfermion_sos.costs.minimize import minimize_normalization
from openfermion_sos.costs.truncation import truncate
from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.index_order import check_tensor_order
from openfermion_sos.operators.reading import hamiltonian_terms, largest, unwrapped
from openfermion_sos.solving.named_algebras import solve_named, spatial_integrals
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Bracket, Options, electron_pair, hartree_fock, stoppable

_FORMATS = {
    "lower bound": ".6f",
    "gap": ".4g",
    "Λ": ".2f",
    "λ_eff": ".2f",
    "walk steps": "d",
    "Toffolis/step": "d",
    "Toffolis": ".2e",
    "qubits": "d",
}
_FIT = "fit"


@dataclass(frozen=True)
class CostTable:
    """What :func:`compare_costs` found. Print it for a table.

    Attributes:
        costs: by the name ``algebra/sector``, and ``fit``.
        decompositions: the generators that were priced, by the same names.
        double_factorization: ``None`` if the Hamiltonian has none.
        fit: ``None`` unless one was asked for.
    """

    costs: dict[str, Cost]
    decompositions: dict[str, Decomposition]
    double_factorization: DoubleFactorization | None
    fit: DFTHCFit | None = None

    def __str__(self) -> str:
        rows = [["", *_FORMATS]]
        for name, cost in self.costs.items():
            # That of a fit holds for another Hamiltonian.
            bound = None if name == _FIT else self.decompositions[name].lower_bound
            rows.append(_cells(name, cost, bound, cost.gap, cost.normalization, cost.lambda_eff))
        if (df := self.double_factorization) is not None:
            rows.append(_cells("double factorisation", df, None, None, None, df.normalization))
        first, *widths = (max(map(len, column)) for column in zip(*rows))
        lines = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in rows)
        return "\n".join(map("  ".join, lines))


def compare_costs(
    hamiltonian: Any,
    energy: float | Bracket | None = None,
    algebras: Sequence[str] = ("spin-free/fock", "spin-free/n"),
    precision: float = 1e-3,
    *,
    n_electrons: Any = None,
    n_modes: int | None = None,
    conv_tol: float = 1e-5,
    max_cycle: int = 300,
    max_time: float | None = 60.0,
    max_error: float = 0.0,
    df_threshold: float = 1e-4,
    frobenius_error: float | None = None,
    fit: DFTHCFit | None = None,
) -> CostTable:
    """Solve, minimise ``Λ``, truncate and price, for each algebra.

    Args:
        hamiltonian: of any type that ``decompose`` takes.
        energy: as for :func:`estimate_cost`.
        algebras: names such as ``"dqg/n"``: an algebra and a sector.
        n_electrons: a total or ``(nα, nβ)``, if the Hamiltonian has no count of its own.
        n_modes: the number of modes, if the operator leaves the last ones untouched.
        conv_tol: the tolerance of each solve.
        max_cycle: the iterations of :func:`minimize_normalization`.
        max_time: the seconds for each solve, and again for each minimisation and for the fit.
        max_error: the energy error that :func:`truncate` may cause.
        df_threshold: OpenFermion's threshold for the double factorisation.
        frobenius_error: adds a row for :func:`fit_dfthc` with this limit.
        fit: adds one for a fit that was made before.
    """
    whole("max_cycle", max_cycle, 0)
    precision, conv_tol = positive("precision", precision), positive("conv_tol", conv_tol)
    df_threshold = positive("df_threshold", df_threshold)
    positive("max_error", max_error, or_zero=True)
    if n_electrons is None and isinstance(hamiltonian, Hamiltonian):
        n_electrons = hamiltonian.nelec
    check_tensor_order(hamiltonian)
    ham, _ = spatial_integrals(hamiltonian, n_modes)
    if energy is not None:
        energy = upper_energy(energy, _scale(hamiltonian, ham))
    _check_fit(fit, frobenius_error, ham)
    # All names are checked before the first solve, which may be long.
    jobs = {}
    for name in [algebras] if isinstance(algebras, str) else algebras:
        if not isinstance(name, str) or name.count("/") != 1:
            raise ValueError(f"expected an algebra and a sector, such as 'dqg/n', not {name!r}")
        algebra, sector = name.split("/")
        jobs[name] = Options(algebra=algebra, sector=sector, conv_tol=conv_tol, max_time=max_time)
        if sector != "fock" and n_electrons is None:
            raise ValueError(f"{name} needs n_electrons; without it, use sector 'fock'")

    if energy is None:
        energy = _hartree_fock_energy(ham, n_electrons)

    def generators(options: Options) -> Decomposition:
        found = solve_named(hamiltonian, unwrapped(n_electrons), n_modes, options)
        walk_cost(found, energy, precision)  # refuses before the search, not after it
        found = minimize_normalization(found, max_cycle=max_cycle, max_time=max_time)
        return truncate(found, max_error=max_error).decomposition

    with stoppable() as stop:
        if frobenius_error is not None:
            settings = {"n_electrons": n_electrons, "n_modes": n_modes, "max_time": max_time}
            fit = fit_dfthc(
                hamiltonian, energy, frobenius_error, precision=precision, verbose=False, **settings
            )
        rows = {name: stop.attempt(partial(generators, options)) for name, options in jobs.items()}
        rows[_FIT] = None if fit is None else fit.decomposition
        decompositions = {name: row for name, row in rows.items() if row is not None}
        if not decompositions:
            stop.propagate()
        costs = {
            name: estimate_cost(row, energy, precision) for name, row in decompositions.items()
        }
        factorized = None
        if ham is not None:
            factorized = stop.attempt(partial(double_factorization, ham, precision, df_threshold))
        if stop.requested:
            message = (
                "interrupted: rows may be missing, and the last one may cost more than it need"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return CostTable(costs, decompositions, factorized, fit)


def _check_fit(fit: Any, frobenius_error: float | None, ham: Hamiltonian | None) -> None:
    if fit is None:
        return
    if frobenius_error is not None:
        raise ValueError("give either a fit or a frobenius_error")
    if not isinstance(fit, DFTHCFit):
        raise TypeError(f"fit must be a result of fit_dfthc, not {type(fit).__name__}")
    if ham is None or not approximates(fit, ham):
        raise ValueError("this fit was made for another Hamiltonian")


def _hartree_fock_energy(ham: Hamiltonian | None, n_electrons: Any) -> float:
    if ham is None or n_electrons is None:
        raise ValueError("give an energy: that of Hartree-Fock needs integrals and n_electrons")
    return hartree_fock(ham, electron_pair(unwrapped(n_electrons), ham.norb)).energy


def _scale(hamiltonian: Any, ham: Hamiltonian | None) -> float:
    """The size of the numbers from which an energy of the Hamiltonian is summed."""
    if ham is None:
        return largest(hamiltonian_terms(hamiltonian)[0])
    return abs(ham.ecore) + float(abs(ham.h1).sum())


def _cells(name: str, cost: Cost | DoubleFactorization, *first: float | None) -> list[str]:
    values = (*first, cost.walk_steps, cost.toffolis_per_step, cost.toffolis, cost.logical_qubits)
    cells = zip(values, _FORMATS.values())
    return [name, *("-" if value is None else format(value, spec) for value, spec in cells)]
