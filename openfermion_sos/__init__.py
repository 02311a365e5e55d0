"""SOS generators as OpenFermion operators, and what their block encoding costs."""

from openfermion_sos import lattice
from openfermion_sos.costs import (
    Cost,
    CostTable,
    DFTHCFit,
    ResourceEstimate,
    Truncation,
    compare_costs,
    dfthc_toffolis,
    estimate_cost,
    estimate_resources,
    export_dfthc,
    fit_dfthc,
    generator_normalizations,
    minimize_normalization,
    truncate,
)
from openfermion_sos.decomposition import Decomposition, from_certificate
from openfermion_sos.operators.conversion import (
    to_fermion_operator,
    to_hamiltonian,
    to_interaction_operator,
)
from openfermion_sos.solving.decompose import decompose
from openfermion_sos.solving.expectation import bound_expectation
from openfermion_sos.solving.real_orbitals import to_real_orbitals

__all__ = [
    "Cost",
    "CostTable",
    "DFTHCFit",
    "Decomposition",
    "ResourceEstimate",
    "Truncation",
    "bound_expectation",
    "compare_costs",
    "decompose",
    "dfthc_toffolis",
    "estimate_cost",
    "estimate_resources",
    "export_dfthc",
    "fit_dfthc",
    "from_certificate",
    "generator_normalizations",
    "lattice",
    "minimize_normalization",
    "to_fermion_operator",
    "to_hamiltonian",
    "to_interaction_operator",
    "to_real_orbitals",
    "truncate",
]
