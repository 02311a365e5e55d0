"""OpenFermion's estimate of the machine that runs a circuit."""

from __future__ import annotations


def qubits_and_seconds(
    logical_qubits: int, toffolis: int, physical_error_rate: float
) -> tuple[int | None, float | None]:
    """The pair with the least product, or ``None`` if every layout fails one run in ten."""
    # This package is slow to import.
    from openfermion.resource_estimates.surface_code_compilation import physical_costing

    try:
        found, _ = physical_costing.cost_estimator(logical_qubits, toffolis, physical_error_rate)
    except OverflowError:  # the duration is beyond Python's dates
        found = None
    if found is None:
        return None, None
    return int(found.physical_qubit_count), found.duration.total_seconds()
