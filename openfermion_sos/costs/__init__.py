"""What the block encoding of a sum of squares costs, and how to make it cheaper."""

from openfermion_sos.costs.circuit.counts import dfthc_toffolis
from openfermion_sos.costs.circuit.export import export_dfthc
from openfermion_sos.costs.comparison import CostTable, compare_costs
from openfermion_sos.costs.estimate import Cost, estimate_cost, generator_normalizations
from openfermion_sos.costs.fitting.fit import fit_dfthc
from openfermion_sos.costs.fitting.result import DFTHCFit
from openfermion_sos.costs.minimize import minimize_normalization
from openfermion_sos.costs.resources.estimate import estimate_resources
from openfermion_sos.costs.resources.result import ResourceEstimate
from openfermion_sos.costs.truncation import Truncation, truncate

__all__ = [
    "Cost",
    "CostTable",
    "DFTHCFit",
    "ResourceEstimate",
    "Truncation",
    "compare_costs",
    "dfthc_toffolis",
    "estimate_cost",
    "estimate_resources",
    "export_dfthc",
    "fit_dfthc",
    "generator_normalizations",
    "minimize_normalization",
    "truncate",
]
