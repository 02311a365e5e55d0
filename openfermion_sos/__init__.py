"""SOS generators as OpenFermion operators, and what their block encoding costs."""

from openfermion_sos import lattice
from openfermion_sos.conversion import to_fermion_operator, to_hamiltonian, to_interaction_operator
from openfermion_sos.decomposition import Decomposition, from_certificate
from openfermion_sos.driver import decompose

__all__ = [
    "Decomposition",
    "decompose",
    "from_certificate",
    "lattice",
    "to_fermion_operator",
    "to_hamiltonian",
    "to_interaction_operator",
]
