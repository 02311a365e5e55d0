"""The result of a comparison, and how it is printed."""

from __future__ import annotations

from dataclasses import dataclass, field

from openfermion_sos.costs.baselines.row import Baseline
from openfermion_sos.costs.double_factorization import DoubleFactorization
from openfermion_sos.costs.estimate import Cost
from openfermion_sos.costs.fitting.result import DFTHCFit
from openfermion_sos.decomposition import Decomposition

FIT = "fit"
_FORMATS = {
    "lower bound": ".6f",
    "gap": ".4g",
    "Λ": ".2f",
    "λ_eff": ".2f",
    "walk steps": "d",
    "Toffolis/step": "d",
    "Toffolis": ".2e",
    "qubits": "d",
    "table error": ".1e",
}


@dataclass(frozen=True)
class CostTable:
    """What :func:`compare_costs` found. Print it for a table.

    Attributes:
        costs: by the name ``algebra/sector``, and ``fit``.
        decompositions: the generators that were priced, by the same names.
        double_factorization: ``None`` if the Hamiltonian has none.
        fit: ``None`` unless one was asked for.
        qubitization: the plain walk for a Hubbard model, with the fields of
            ``double_factorization``; ``None`` for any other Hamiltonian.
    """

    costs: dict[str, Cost]
    decompositions: dict[str, Decomposition]
    double_factorization: DoubleFactorization | None
    fit: DFTHCFit | None = None
    qubitization: Baseline | None = None
    #: The errors that neither the precision nor a column shows, in words.
    _other_errors: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    def __str__(self) -> str:
        rows = [["", *_FORMATS]]
        for name, cost in self.costs.items():
            # That of a fit holds for another Hamiltonian.
            bound = None if name == FIT else self.decompositions[name].lower_bound
            walk = bound, cost.gap, cost.normalization, cost.lambda_eff
            rows.append(_cells(name, *walk, *_counts(cost), cost.table_error))
        baselines = {
            "double factorisation": self.double_factorization,
            "plain qubitization": self.qubitization,
        }
        for name, row in baselines.items():
            if row is not None:
                rows.append(_cells(name, None, None, None, row.normalization, *_counts(row), None))
        first, *widths = (max(map(len, column)) for column in zip(*rows))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, row, widths)]) for name, *row in rows
        ]
        if self._other_errors:
            lines.append("Errors not included: " + "; ".join(self._other_errors) + ".")
        return "\n".join(lines)


def _counts(cost: Cost | Baseline) -> tuple[int | None, ...]:
    return cost.walk_steps, cost.toffolis_per_step, cost.toffolis, cost.logical_qubits


def _cells(name: str, *values: float | None) -> list[str]:
    cells = zip(values, _FORMATS.values(), strict=True)
    return [name, *("-" if value is None else format(value, spec) for value, spec in cells)]
