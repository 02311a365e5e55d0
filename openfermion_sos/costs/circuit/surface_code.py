"""The machine that runs a circuit, among OpenFermion's layouts of a surface code."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from itertools import product

#: The assumptions of OpenFermion's own search.
_CYCLE = timedelta(microseconds=1)
_FACTORIES, _ROUTING_SHARE, _MOST_FAILURE = 4, 0.5, 0.1
_DISTANCES = range(7, 35, 2)


@dataclass(frozen=True, kw_only=True)
class Machine:
    physical_qubits: int
    seconds: float
    distance: int
    failure: float
    error_rate: float

    def assumptions(self) -> str:
        return (
            f"distance {self.distance}, gate error {self.error_rate:g}, a cycle of "
            f"{_CYCLE.microseconds} µs, {_FACTORIES} Toffoli factories, {_ROUTING_SHARE:.0%} more "
            f"logical qubits for routing; {self.failure:.1%} of runs fail"
        )


def machine_for(logical_qubits: int, toffolis: int, error_rate: float) -> Machine | None:
    """That with the least qubits times seconds, or ``None`` if all fail one run in ten.

    OpenFermion's search ranks them by a ``timedelta``, which overflows for runs of some months.
    """
    # This package is slow to import.
    from openfermion.resource_estimates.surface_code_compilation import physical_costing

    machines = []
    for factory, distance in product(physical_costing.iter_known_factories(error_rate), _DISTANCES):
        layout = physical_costing.AlgorithmParameters(
            physical_error_rate=error_rate,
            surface_code_cycle_time=_CYCLE,
            logical_data_qubit_distance=distance,
            magic_state_factory=factory,
            toffoli_count=toffolis,
            max_allocated_logical_qubits=logical_qubits,
            factory_count=_FACTORIES,
            routing_overhead_proportion=_ROUTING_SHARE,
        )
        with suppress(OverflowError):  # the run would take millions of years
            found = layout.estimate_cost()
            if found.algorithm_failure_probability <= _MOST_FAILURE:
                machine = Machine(
                    physical_qubits=int(found.physical_qubit_count),
                    seconds=found.duration.total_seconds(),
                    distance=distance,
                    failure=found.algorithm_failure_probability,
                    error_rate=error_rate,
                )
                machines.append(machine)
    return min(machines, key=lambda one: one.physical_qubits * one.seconds, default=None)
