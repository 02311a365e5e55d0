"""The circuit's tables in a file."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from openfermion_sos.checks import certificate_of
from openfermion_sos.costs.circuit.tables import (
    has_dfthc_form,
    ladders_of,
    ranks_of,
    shape_of,
    unpacked,
)
from openfermion_sos.decomposition import Decomposition
from pyscf_sos.backend import replacing


def export_dfthc(decomposition: Decomposition, path: str | os.PathLike[str]) -> None:
    """Write spin-free generators as the ``.npz`` file that the ``dfthcbe`` package reads.

    With ``n_u`` the occupation of orbital ``u`` by both spins, the generators are
    ``(w_B[r,c] + Σ_b W[r,b,c] (n_U[r,b] − 1))/√2``, and for each spin ``√w_plus a_u_plus`` and
    ``√w_minus a†_u_minus``. Their squares add up to
    ``H − constant − (N − n_electrons)(shift_matrix·E + shift_constant)``. Circuits ignore these
    four keys. Without an electron count, the shift is zero and ``n_electrons`` is absent.
    Complex orbitals give way to those of :func:`to_real_orbitals`.
    """
    certificate = certificate_of(decomposition)
    if not has_dfthc_form(certificate):
        raise ValueError(
            "only algebra 'spin-free', with integrals that are the same for both spins, has the "
            f"DFTHC form; this decomposition (algebra {certificate.algebra!r}) does not"
        )
    assert certificate.density is not None
    n, shape = certificate.norb, shape_of(certificate.density).padded()
    with replacing(path) as temporary, open(temporary, "wb") as file:
        # The circuit has a slot for each rank and each orbital, also where the weight is zero.
        orbitals = np.tile(np.eye(1, n), (shape.ranks, shape.bases, 1))
        weights, constants = np.zeros(shape), np.zeros((shape.ranks, shape.copies))
        start = 0
        for ranks in ranks_of(certificate.density, shape):
            rows = slice(start, start := start + len(ranks.orbitals))
            orbitals[rows], constants[rows] = ranks.orbitals, ranks.constants
            weights[rows] = ranks.weights.swapaxes(1, 2)
        plus, minus = ladders_of(certificate, creates=False), ladders_of(certificate, creates=True)
        unused = n - len(plus.weights) - len(minus.weights)
        count: dict[str, Any] = {}
        if certificate.sector != "fock":
            count["n_electrons"] = sum(certificate.nelec or ())
        np.savez(
            file,
            U=orbitals,
            W=weights,
            w_B=constants,
            w_plus=np.append(plus.weights, np.zeros(unused)),
            u_plus=np.vstack([plus.orbitals, np.eye(unused, n)]),
            w_minus=minus.weights,
            u_minus=minus.orbitals,
            constant=certificate.energy,
            shift_matrix=unpacked(certificate.density.shift),
            shift_constant=certificate.density.shift_constant,
            **count,
        )
