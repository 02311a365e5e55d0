"""What a resource estimate returns, and the table that it prints."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field

from openfermion_sos.costs.circuit.surface_code import Machine
from openfermion_sos.costs.estimate import Cost
from openfermion_sos.costs.fitting.result import DFTHCFit

_WIDTH = 100


@dataclass(frozen=True, kw_only=True)
class ErrorBudget:
    """The errors of the measured energy. They are estimates, and bound nothing.

    Attributes:
        fit: how far the fit may move the lowest energy of the Hamiltonian's spin.
        tables: the error from the circuit's bits.
        phase_estimation: the standard deviation of the measurement.
        seen: the references whose energies the fit keeps.
        held_out: the fit's error in each that it never saw.
    """

    fit: float
    tables: float
    phase_estimation: float
    seen: tuple[str, ...]
    held_out: dict[str, float]

    @property
    def total(self) -> float:
        """As Low et al. add them: the fit's error is systematic, and the others are random."""
        return self.fit + math.hypot(self.tables, self.phase_estimation)


@dataclass(frozen=True, eq=False, kw_only=True)
class ResourceEstimate:
    """What it takes to measure an energy to an ``accuracy``. Print it for a table."""

    fit: DFTHCFit
    cost: Cost
    errors: ErrorBudget
    accuracy: float
    objective: str
    seconds: float
    _machine: Machine | None = field(repr=False)
    _energy_given: bool = field(repr=False)

    def __str__(self) -> str:
        sections = [self._counts(), self._errors()]
        width = max(len(label) for rows in sections for label in rows)
        tables = ["\n".join(f"{k:{width}}  {v}" for k, v in rows.items()) for rows in sections]
        notes = (
            textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ")
            for note in self._assumptions()
        )
        return "\n\n".join([*tables, "\n".join(["Assumptions", *notes])])

    def _counts(self) -> dict[str, str]:
        cost, ham = self.cost, self.fit.hamiltonian
        assert ham.nelec is not None
        alpha, beta = ham.nelec
        bits = cost.rotation_bits, cost.coefficient_bits, cost.superposition_bits
        return {
            "electrons, orbitals, 2S": f"{alpha + beta}, {ham.norb}, {abs(alpha - beta)}",
            "energy": f"{cost.energy:.9g}",
            "shape (R, B, C)": str(cost.shape),
            "rotation, coefficient, superposition bits": ", ".join(map(str, bits)),
            "Λ, gap, λ_eff": f"{cost.normalization:.4g}, {cost.gap:.4g}, {cost.lambda_eff:.4g}",
            "walk steps": str(cost.walk_steps),
            "Toffolis per step": str(cost.toffolis_per_step),
            "Toffolis": f"{cost.toffolis:.3e}",
            "logical qubits": str(cost.logical_qubits),
            "physical qubits": "-" if self._machine is None else f"{cost.physical_qubits:.3e}",
            "run time": "-" if self._machine is None else _duration(self._machine.seconds),
        }

    def _errors(self) -> dict[str, str]:
        errors = self.errors
        return {
            "error of the fit": f"{errors.fit:.2e}",
            "error of the tables": f"{errors.tables:.2e}",
            "error of phase estimation": f"{errors.phase_estimation:.2e}",
            "total error": f"{errors.total:.2e}",
            "Frobenius norm of the misfit": f"{self.fit.frobenius_error:.3g}",
        }

    def _assumptions(self) -> list[str]:
        errors, machine = self.errors, self._machine
        held_out = ", ".join(f"{name} {error:+.1e}" for name, error in errors.held_out.items())
        least = "Toffolis times logical qubits" if self.objective == "spacetime" else "Toffolis"
        energy = "as given" if self._energy_given else "Hartree-Fock's; a lower one costs less"
        return [
            "The circuit is the DFTHC walk of Low et al. (arXiv:2502.15882), chosen for the fewest "
            f"{least} (search: {self.fit.status}). The energy is {energy}.",
            "One run of phase estimation on the lowest state of this spin. Its preparation, and "
            "repeats for an imperfect overlap, are not counted. The qubits include the phase "
            "register.",
            "Total error = fit + √(tables² + phase estimation²), in the Hamiltonian's unit. The "
            "last two are standard deviations. All are estimates, not bounds.",
            f"The fit keeps the energies of {', '.join(errors.seen)} and nearby determinants. "
            f"Its errors in references that it never saw: {held_out or 'none was affordable'}.",
            "Surface code: no layout is reliable enough."
            if machine is None
            else f"Surface code, by OpenFermion's model: {machine.assumptions()}.",
        ]


def _duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{seconds / size:.3g} {name}"
