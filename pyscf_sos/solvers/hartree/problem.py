"""``min h·γ + ½ |L γ|²`` over ``0 ⪯ γ ⪯ 2``, and the certificate that any ``L γ`` gives."""

from __future__ import annotations

import numpy as np
from pyscf import ao2mo, lib
from scipy import linalg

from pyscf_sos.certificate import Certificate, DensitySquares, Squares
from pyscf_sos.errors import RepresentationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.permutations import eight_fold_part
from pyscf_sos.integrals.rounding import NOTICEABLE, largest
from pyscf_sos.relaxation.templates import index_tuples, instantiate
from pyscf_sos.sdp.points import Dual, Primal
from pyscf_sos.typing import Array
from pyscf_sos.verifier.density import multiplying_out_charge

#: Terms beyond the algebra are left to the verifier's charge if they are this small, relatively.
_ROUNDING_LEVEL = 1e-9


class HartreeProblem:
    """Densities have one channel that holds two electrons an orbital, or one for each spin.

    Attributes:
        vectors: the packed factors ``L`` of the two-electron integrals.
        one_body: ``h`` for each channel, with the exchange term from reordering ``H``.
        margin: about what the verifier will charge for the error of the factors.
    """

    def __init__(self, ham: Hamiltonian, sector: str, conv_tol: float) -> None:
        n = self.norb = ham.norb
        self.constant, self._nelec, self._sector = ham.ecore, ham.nelec, sector
        self.electrons = None if sector == "fock" else sum(ham.nelec or ())
        self._lower = np.tril_indices(n)
        self.copies = np.where(np.equal(*self._lower), 1.0, 2.0)
        self._shift, self.margin = np.zeros(len(self.copies)), 0.0
        if ham.cderi is not None:
            self.margin = multiplying_out_charge(ham)
            self.vectors, exchange = ham.cderi, np.zeros((n, n))
            for start in range(0, len(ham.cderi), 32):
                stacked = lib.unpack_tril(ham.cderi[start : start + 32]).reshape(-1, n)
                exchange += stacked.T @ stacked
        else:
            integrals, self.margin = _pair_matrix(ham)
            pair = lib.unpack_tril(np.arange(len(self.copies), dtype=float)).astype(int)
            exchange = integrals[pair[:, None, :], pair[None, :, :]].sum(axis=2)
            self.vectors = self._factorise(integrals, conv_tol)
        one_body = ham.h1 - 0.5 * exchange + (self.electrons or 0) * lib.unpack_tril(self._shift)
        self.one_body = one_body.reshape(-1, n, n)
        self.capacity = 2 // len(self.one_body)

    def _factorise(self, integrals: Array, conv_tol: float) -> Array:
        n, unit = self.norb, 2.0 - self.copies
        # (N − η) shift·E takes over all that the integrals do to the trace of a density. That
        # would spread each generator of an on-site repulsion over every site.
        if self.electrons is not None and not _repels_on_site(integrals, unit):
            self._shift = (integrals @ unit - unit * (unit @ integrals @ unit) / (2 * n)) / n
        diagonal = np.flatnonzero(unit)

        def shifted() -> Array:
            matrix = integrals.copy()
            matrix[diagonal] -= self._shift
            matrix[:, diagonal] -= self._shift[:, None]
            return matrix

        scale = float(np.abs(integrals.diagonal()).max())
        cutoff = max(4e-15 * scale, min(1e-12 * scale, 0.02 * conv_tol / (n + 2) ** 3))
        matrix = shifted()
        probes = np.random.default_rng(0).standard_normal((len(unit), 8))
        images, remainder = matrix @ probes, matrix.diagonal().copy()
        vectors = np.zeros((0, len(unit)))
        if remainder.max() > cutoff:
            factor, order, rank, _ = linalg.lapack.dpstrf(matrix.T, cutoff, lower=1, overwrite_a=1)
            vectors = np.triu(factor.T[:rank]).take(np.argsort(order), axis=1)
            del factor
        del matrix
        error = np.linalg.norm(images - vectors.T @ (vectors @ probes)) / np.sqrt(8)
        if error > 10 * cutoff * len(unit):
            # A pivoted Cholesky factor is reliable only for a semidefinite matrix.
            values, basis = np.linalg.eigh(shifted())
            # A nearly dependent basis has negative eigenvalues as large as its asymmetry.
            if values[0] < -NOTICEABLE * max(values[-1], scale):
                raise RepresentationError(
                    "algebra 'spin-free' cannot represent this Hamiltonian: (pq|rs) is not "
                    f"positive semidefinite (eigenvalue {values[0]:.3g}), as for an attractive "
                    "interaction or a basis that is all but dependent. Use 'g' or 'dqg'"
                )
            kept = values > cutoff
            vectors = np.ascontiguousarray((basis[:, kept] * np.sqrt(values[kept])).T[::-1])
            error = np.linalg.norm(values[~kept])
        self.margin += 0.5 * (n + 2) ** 2 * float(error)
        return vectors

    def identifying_data(self) -> tuple[Array | float, ...]:
        """Enough of the data to tell this problem from another."""
        field = self.potential(self.centres(self.one_body))
        electrons = -1 if self.electrons is None else self.electrons
        return self.one_body, field, self.constant, electrons

    def centres(self, densities: Array) -> Array:
        """``L_r·γ`` for the total density."""
        return self.vectors @ (self.copies * densities.sum(axis=0)[self._lower])

    def potential(self, centres: Array) -> Array:
        return lib.unpack_tril(centres @ self.vectors)

    def project(self, matrices: Array) -> Array:
        """The nearest feasible densities."""
        values, vectors = np.linalg.eigh(matrices)
        level = 0.0
        if self.electrons is not None:
            # The electron count is piecewise linear in the level, with these corners.
            corners = np.sort(np.append(values, values - self.capacity))[::-1]
            counts = np.clip(values.ravel() - corners[:, None], 0, self.capacity).sum(axis=1)
            level = np.interp(self.electrons, counts, corners)
        filling = np.clip(values - level, 0, self.capacity)
        return (vectors * filling[:, None, :]) @ vectors.transpose(0, 2, 1)

    def primal(self, densities: Array) -> Primal:
        centres = self.centres(densities)
        value = float(self.constant + np.vdot(self.one_body, densities) + 0.5 * centres @ centres)
        return Primal(densities, value, 0.0, value)

    def dual(self, centres: Array) -> Dual:
        energies = np.linalg.eigvalsh(self.one_body + self.potential(centres))
        energy = self._energy(centres, energies)[0]
        return Dual(energy - 1e-13 * abs(energy), centres, np.zeros(0))

    def _energy(self, centres: Array, energies: Array) -> tuple[float, float]:
        """The constant of the certificate, and its chemical potential."""
        level = 0.0
        if self.electrons is not None:
            ladder = np.sort(np.repeat(energies.ravel(), self.capacity))
            level = float(ladder[max(self.electrons - 1, 0) : self.electrons + 1].mean())
        filled = self.capacity * np.minimum(energies - level, 0).sum()
        constant = self.constant + level * (self.electrons or 0) - 0.5 * centres @ centres
        return float(constant + filled), level

    def certificate(self, centres: Array) -> Certificate:
        energies, orbitals = np.linalg.eigh(self.one_body + self.potential(centres))
        energy, level = self._energy(centres, energies)
        squares: list[Squares] = []
        channels = ["ab"] if self.capacity == 2 else ["a", "b"]
        for spins, values, vectors in zip(channels, energies - level, orbitals):
            squares += orbital_squares(values, vectors, spins)
        nelec = None if self.electrons is None else self._nelec
        density = DensitySquares(self.vectors, centres, self._shift, level)
        return Certificate(
            algebra="spin-free",
            sector=self._sector,
            nelec=nelec,
            norb=self.norb,
            energy=energy,
            lower_bound=-np.inf,
            squares=tuple(squares),
            density=density,
        )


def orbital_squares(levels: Array, orbitals: Array, spins: str = "ab") -> list[Squares]:
    """Particle generators for the columns above the chemical potential, and holes for the rest."""
    tuples, squares = index_tuples(len(levels), "p"), []
    for name, letter, side in (("D1", "p", levels > 0), ("Q1", "P", levels < 0)):
        components = tuple(instantiate([({letter + s: 1.0}, tuples)]) for s in spins)
        factor = np.sqrt(np.abs(levels[side]))[:, None] * orbitals.T[side]
        factor = factor.conj() if letter == "p" else factor
        squares.append(Squares(f"{name}:{spins}", factor, components))
    return squares


def _repels_on_site(integrals: Array, unit: Array) -> bool:
    """Whether the only integrals are ``(pp|pp) > 0``."""
    return np.count_nonzero(integrals) == np.count_nonzero(unit * integrals.diagonal() > 0)


def _pair_matrix(ham: Hamiltonian) -> tuple[Array, float]:
    """Eight-fold integrals without spin, and about what the verifier will charge for the rest."""
    if ham.pair_matrix is not None:
        return ham.pair_matrix, 0.0
    same, opposite, other = ham.eris
    nearest = eight_fold_part(same)
    full = ao2mo.restore(1, nearest, ham.norb)
    rests = [np.abs(block - full) for block in (same, opposite, other)]
    if largest(*rests) <= _ROUNDING_LEVEL * largest(nearest):
        return nearest, float(0.5 * rests[0].sum() + rests[1].sum() + 0.5 * rests[2].sum())
    if np.array_equal(same, opposite) and np.array_equal(same, other):
        excess = np.abs(same - same.transpose(1, 0, 2, 3))
        cause = "({} {}|{} {}) changes when its first two indices are swapped"
    else:
        excess = np.abs(same - opposite) + np.abs(other - opposite)
        cause = "({} {}|{} {}) depends on spin"
    raise RepresentationError(
        "algebra 'spin-free' cannot represent this Hamiltonian: the integral "
        + cause.format(*np.unravel_index(excess.argmax(), excess.shape))
        + ". Use 'g' or 'dqg'"
    )
