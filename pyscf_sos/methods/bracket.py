"""Upper bounds from FCI and DMRG, to set beside a certified lower bound."""

from __future__ import annotations

import math
import numbers
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyscf import fci, lib

from pyscf_sos.errors import ContradictionError, MemoryLimitError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair

#: The rounding of an exact energy, relative to its size.
_ROUNDING = 1e-13
_FCI_VECTORS = 10

Electrons = tuple[int, int]


class Bracket(NamedTuple):
    """An interval that holds the exact lowest energy."""

    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower


def bracket(
    ham: Hamiltonian,
    sector: str,
    lower: float,
    upper: str | float,
    bond_dim: int,
    max_memory: float,
) -> Bracket:
    """Pair ``lower`` with an energy, or with that of a state from ``"fci"`` or ``"dmrg"``."""
    pure = sector == "spin"
    if upper == "fci":
        energy = _lowest(lambda n: _fci(ham, n, pure, max_memory), ham, sector, exhaustive=True)
    elif upper == "dmrg":
        energy = _lowest(lambda n: _dmrg(ham, n, pure, bond_dim), ham, sector, exhaustive=False)
    elif isinstance(upper, numbers.Real) and math.isfinite(upper):
        energy = float(upper)
    else:
        raise ValueError(f"the upper bound must be 'fci', 'dmrg' or an energy, not {upper!r}")
    if energy < lower - _ROUNDING * max(1.0, abs(lower)):
        raise ContradictionError(
            f"contradiction: the upper bound {energy:.10f} lies {lower - energy:.2e} below the "
            f"certified lower bound {lower:.10f}. It is not variational, or belongs to another "
            f"Hamiltonian or to a state outside sector {sector!r}"
        )
    return Bracket(lower, max(energy, lower))


def _lowest(
    energy: Callable[[Electrons], float], ham: Hamiltonian, sector: str, exhaustive: bool
) -> float:
    """Without spin in the integrals, the lowest ``S_z`` of an electron count has every spin."""
    assert ham.nelec is not None
    if sector in ("sz", "spin"):
        return energy((max(ham.nelec), min(ham.nelec)))
    total = sum(ham.nelec)
    best = energy(electron_pair(total, ham.norb))
    for counts in (range(total - 1, -1, -1), range(total + 1, 2 * ham.norb + 1)):
        for count in counts if sector == "fock" else ():
            value = energy(electron_pair(count, ham.norb))
            if value >= best and not exhaustive:
                break
            best = min(best, value)
    return best


def _dimension(norb: int, nelec: Electrons) -> int:
    return math.comb(norb, nelec[0]) * math.comb(norb, nelec[1])


def _fci(ham: Hamiltonian, nelec: Electrons, pure: bool, max_memory: float) -> float:
    """The Rayleigh quotient of the FCI vector, which is variational even if that is unconverged."""
    norb, eri = ham.norb, ham.eri
    needed = 8e-6 * _FCI_VECTORS * _dimension(norb, nelec)
    if needed > max_memory:
        raise MemoryLimitError(
            f"FCI for {nelec} electrons in {norb} orbitals needs about {needed:.3g} MB, but "
            f"max_memory is {max_memory:g} MB; use bracket('dmrg')"
        )
    solver = fci.direct_spin1.FCI().set(verbose=0, max_memory=max_memory, max_cycle=300)
    spin = 0.5 * (nelec[0] - nelec[1])
    highest = min(sum(nelec), 2 * norb - sum(nelec)) / 2 if pure else spin
    higher = np.arange(spin + 1, highest + 0.1)

    def purified(vector: Any) -> Any:
        for other in higher:
            vector = fci.spin_op.contract_ss(vector, norb, nelec) - other * (other + 1) * vector
            vector = vector / ((spin - other) * (spin + other + 1))
        return vector

    # A guess of one determinant would stay within its spatial symmetry.
    diagonal = solver.make_hdiag(ham.h1, eri, norb, nelec).reshape(math.comb(norb, nelec[0]), -1)
    guess = np.random.default_rng(0).standard_normal(diagonal.shape)
    guess = purified(guess / (diagonal - diagonal.min() + 0.1) ** 2)
    absorbed = solver.absorb_h1e(ham.h1, eri, norb, nelec, 0.5)

    def apply(vector: Any) -> Any:
        return np.asarray(solver.contract_2e(absorbed, vector, norb, nelec)).ravel()

    def precondition(residual: Any, energy: float, *_: Any) -> Any:
        step = residual.reshape(diagonal.shape) / np.maximum(np.abs(diagonal - energy), 0.05)
        return np.asarray(purified(step)).ravel()

    start = np.asarray(guess).ravel() / np.linalg.norm(guess)
    options = {"tol": 1e-12, "max_cycle": 500, "max_space": 24, "lindep": 1e-16, "verbose": 0}
    vector = lib.davidson(apply, start, precondition, max_memory=max_memory, **options)[1]
    vector = np.asarray(purified(vector.reshape(diagonal.shape))).ravel()
    return float(ham.ecore + vector @ apply(vector) / (vector @ vector))


def _dmrg(ham: Hamiltonian, nelec: Electrons, pure: bool, bond_dim: int) -> float:
    try:
        from pyblock2.driver.core import DMRGDriver, SymmetryTypes
    except ImportError as error:
        raise ImportError("bracket('dmrg') needs block2: install the extra 'dmrg'") from error
    if ham.norb < 3 or _dimension(ham.norb, nelec) <= ham.norb:
        return _fci(ham, nelec, pure, math.inf)  # too few sites or states to sweep over
    with tempfile.TemporaryDirectory() as scratch:
        symmetry = SymmetryTypes.SU2 if pure else SymmetryTypes.SZ
        driver = DMRGDriver(scratch=scratch, symm_type=symmetry, n_threads=lib.num_threads())
        try:
            driver.initialize_system(n_sites=ham.norb, n_elec=sum(nelec), spin=nelec[0] - nelec[1])
            operator = driver.get_qc_mpo(ham.h1.copy(), ham.eri.copy(), ham.ecore, iprint=0)
            state = driver.get_random_mps(tag="state", bond_dim=bond_dim)
            schedule = {"noises": [1e-4] * 4 + [1e-5] * 4 + [0], "thrds": [1e-10] * 9}
            driver.dmrg(operator, state, n_sweeps=20, bond_dims=[bond_dim], iprint=0, **schedule)
            size = driver.expectation(state, driver.get_identity_mpo(), state)
            return float(driver.expectation(state, operator, state) / size)
        finally:
            driver.finalize()
