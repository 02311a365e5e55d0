"""SOS generators as OpenFermion operators, and what their block encoding costs."""

from openfermion_sos.decomposition import Decomposition, from_certificate

__all__ = ["Decomposition", "from_certificate"]
