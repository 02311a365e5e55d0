"""A cheap model of the occupations of waves. Only a solve's speed depends on it."""

from __future__ import annotations

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, eris_as_stored
from pyscf_sos.relaxation.natural import filling
from pyscf_sos.typing import Array

_ITERATIONS = 12
#: In units of the rate at which an electron is scattered.
_TEMPERATURE = 0.15


def model_occupations(ham: Hamiltonian) -> Array:
    """Those of α and β in a mean field, which is as warm as the interaction is strong."""
    n, eri, (p, q) = ham.norb, eris_as_stored(ham)[1], np.indices((ham.norb,) * 2)
    nelec, bare = ham.nelec or (n // 2, n // 2), ham.h1s.mean(axis=0).diagonal().real
    spins, nelec = (1, (nelec[0],) * 2) if ham.spinors else (2, nelec)
    coupling = (spins * eri.at(p, p, q, q) - eri.at(p, q, q, p)).real
    strength = np.linalg.norm(eri.values) / n**0.5 * sum(nelec) / (2 * n)
    temperature = max(_TEMPERATURE * strength, 1e-3 * np.ptp(bare)) or 1.0
    filled = np.outer(nelec, np.ones(n) / n)
    for _ in range(_ITERATIONS):
        levels = (bare + coupling @ filled.mean(axis=0)) / temperature
        order = np.argsort(levels)
        found = np.array([filling(levels[order], count) for count in nelec])[:, np.argsort(order)]
        filled += 0.5 * (found - filled)
    return filled
