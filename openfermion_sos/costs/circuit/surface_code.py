"""OpenFermion's estimate of the machine that runs a circuit."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Machine:
    """Both are ``None`` if no layout that OpenFermion knows fails less than one run in ten."""

    physical_qubits: int | None = None
    seconds: float | None = None


def machine_for(logical_qubits: int, toffolis: int, physical_error_rate: float) -> Machine:
    """The layout with the least product of qubits and time."""
    # This package is slow to import.
    from openfermion.resource_estimates.surface_code_compilation import physical_costing

    try:
        found, _ = physical_costing.cost_estimator(logical_qubits, toffolis, physical_error_rate)
    except OverflowError:  # the duration is beyond Python's dates
        found = None
    if found is None:
        return Machine()
    return Machine(
        physical_qubits=int(found.physical_qubit_count), seconds=found.duration.total_seconds()
    )
