"""Algebras side by side, next to double factorisation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from openfermion_sos.costs.checks import positive, whole
from openfermion_sos.costs.double_factorization import DoubleFactorization, double_factorization
from openfermion_sos.costs.estimate import Cost, estimate_cost
from openfermion_sos.costs.minimize import minimize_normalization
from openfermion_sos.costs.truncation import truncate
from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.index_order import check_tensor_order
from openfermion_sos.operators.reading import hamiltonian_terms, largest
from openfermion_sos.operators.scalars import finite, unwrapped
from openfermion_sos.solving.named_algebras import solve_named, spatial_integrals
from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Options

_HEADINGS = ("lower bound", "gap", "Λ", "λ_eff", "walk steps", "Toffolis/step", "Toffolis")
_FORMATS = (".6f", ".4g", ".2f", ".2f", "d", "d", ".2e")


@dataclass(frozen=True)
class CostTable:
    """What :func:`compare_costs` found. Print it for a table.

    Attributes:
        costs: by the name ``algebra/sector``.
        decompositions: the generators that were priced, by the same names.
        double_factorization: ``None`` if the Hamiltonian has none.
    """

    costs: dict[str, Cost]
    decompositions: dict[str, Decomposition]
    double_factorization: DoubleFactorization | None

    def __str__(self) -> str:
        rows = [["", *_HEADINGS]]
        for name, cost in self.costs.items():
            bound = self.decompositions[name].lower_bound
            rows.append(_cells(name, cost, bound, cost.gap, cost.normalization, cost.lambda_eff))
        if (df := self.double_factorization) is not None:
            rows.append(_cells("double factorisation", df, None, None, None, df.normalization))
        first, *widths = (max(map(len, column)) for column in zip(*rows))
        lines = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in rows)
        return "\n".join(map("  ".join, lines))


def compare_costs(
    hamiltonian: Any,
    energy: float,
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
) -> CostTable:
    """Solve, minimise ``Λ``, truncate and price, for each algebra.

    Args:
        hamiltonian: of any type that ``decompose`` takes.
        energy: the energy to be measured, or an upper bound on it.
        algebras: names such as ``"dqg/n"``: an algebra and a sector.
        n_electrons: a total or ``(nα, nβ)``, if the Hamiltonian has no count of its own.
        n_modes: the number of modes, if the operator leaves the last ones untouched.
        conv_tol: the tolerance of each solve.
        max_cycle: the iterations of :func:`minimize_normalization`.
        max_time: the seconds for each solve, and again for each minimisation.
        max_error: the energy error that :func:`truncate` may cause.
        df_threshold: OpenFermion's threshold for the double factorisation.
    """
    whole("max_cycle", max_cycle, 0)
    precision, conv_tol = positive("precision", precision), positive("conv_tol", conv_tol)
    df_threshold = positive("df_threshold", df_threshold)
    positive("max_error", max_error, or_zero=True)
    if n_electrons is None and isinstance(hamiltonian, Hamiltonian):
        n_electrons = hamiltonian.nelec
    check_tensor_order(hamiltonian)
    ham = spatial_integrals(hamiltonian, n_modes)
    energy = finite("energy", energy, _scale(hamiltonian, ham))
    # All names are checked before the first solve, which may be long.
    jobs = {}
    for name in [algebras] if isinstance(algebras, str) else algebras:
        if not isinstance(name, str) or name.count("/") != 1:
            raise ValueError(f"expected an algebra and a sector, such as 'dqg/n', not {name!r}")
        algebra, sector = name.split("/")
        jobs[name] = Options(algebra=algebra, sector=sector, conv_tol=conv_tol, max_time=max_time)
        if sector != "fock" and n_electrons is None:
            raise ValueError(f"{name} needs n_electrons; without it, use sector 'fock'")

    costs, decompositions = {}, {}
    for name, options in jobs.items():
        found = solve_named(hamiltonian, unwrapped(n_electrons), n_modes, options)
        estimate_cost(found, energy, precision)  # refuses before the search, not after it
        found = minimize_normalization(found, max_cycle=max_cycle, max_time=max_time)
        decompositions[name] = truncate(found, max_error=max_error).decomposition
        costs[name] = estimate_cost(decompositions[name], energy, precision)
    factorized = None if ham is None else double_factorization(ham, precision, df_threshold)
    return CostTable(costs, decompositions, factorized)


def _scale(hamiltonian: Any, ham: Hamiltonian | None) -> float:
    """The size of the numbers from which an energy of the Hamiltonian is summed."""
    if ham is None:
        return largest(hamiltonian_terms(hamiltonian)[0])
    return abs(ham.ecore) + float(abs(ham.h1).sum())


def _cells(name: str, cost: Cost | DoubleFactorization, *first: float | None) -> list[str]:
    values = (*first, cost.walk_steps, cost.toffolis_per_step, cost.toffolis)
    return [name, *("-" if x is None else format(x, spec) for x, spec in zip(values, _FORMATS))]
