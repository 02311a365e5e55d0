"""The resource estimate that ``cost`` and ``fit`` print."""

from __future__ import annotations

import warnings
from argparse import Namespace
from types import ModuleType
from typing import Any

from pyscf_sos.cli.report import Statement

_WALK = {
    "energy": "energy",
    "normalization": "normalization",
    "gap": "gap",
    "lambda_eff": "effective lambda",
    "walk_steps": "walk steps",
}
_CIRCUIT = {
    "shape": "shape (R, B, C)",
    "toffolis_per_step": "Toffolis per step",
    "toffolis": "Toffolis",
    "logical_qubits": "logical qubits",
    "rotation_bits": "rotation bits",
    "coefficient_bits": "coefficient bits",
    "superposition_bits": "superposition bits",
    "table_error": "error of the tables",
    "physical_qubits": "physical qubits",
    "run_time": "run time in seconds",
}


def adapter() -> ModuleType:
    with warnings.catch_warnings(action="ignore"):
        import openfermion_sos  # OpenFermion takes seconds to import
    return openfermion_sos


def priced(decomposition: Any, energy: float | None, args: Namespace) -> Statement:
    bits = ("rotation_bits", "coefficient_bits", "superposition_bits")
    flags = (*bits, "max_table_error", "physical_error_rate")
    settings = {name: getattr(args, name) for name in flags}
    try:
        cost = adapter().estimate_cost(decomposition, energy, args.precision, **settings)
    except ArithmeticError:
        raise ValueError("the cost of this certificate is beyond the range of doubles") from None
    fields = cost_fields(cost)
    if cost.toffolis is None:
        lines = {label: _text(fields[name]) for name, label in _WALK.items()}
        lines |= dict.fromkeys(("Toffolis per step", "Toffolis"), "no model for this algebra")
    else:
        lines = {label: _text(fields[name]) for name, label in (_WALK | _CIRCUIT).items()}
    return fields | {"precision": args.precision}, lines


def cost_fields(cost: Any) -> dict[str, Any]:
    return {name: getattr(cost, name) for name in _WALK | _CIRCUIT}


def _text(value: Any) -> str:
    if value is None:
        return "no layout is reliable enough"
    return str(value) if isinstance(value, tuple) else f"{value:.10g}"
