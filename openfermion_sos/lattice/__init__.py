"""Local algebras and closed-form certificates for Hubbard models on any lattice.

They follow Rubin, Low and DePrince, "Near-frustration-free electronic structure Hamiltonian
representations and lower bound certificates". Site ``i`` has the modes ``2i`` (α) and ``2i + 1``
(β), as in ``openfermion.fermi_hubbard``. Algebras are lists of blocks, so ``+`` joins them.
"""

from openfermion_sos.lattice.algebras import (
    cluster_algebra,
    decoupled_algebra,
    density_block,
    number_ideal,
    ring_clusters,
)
from openfermion_sos.lattice.closed_forms import hubbard, hubbard_sos, plain_sos

__all__ = [
    "cluster_algebra",
    "decoupled_algebra",
    "density_block",
    "hubbard",
    "hubbard_sos",
    "number_ideal",
    "plain_sos",
    "ring_clusters",
]
