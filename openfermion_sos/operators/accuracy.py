"""How well a certificate's identity holds, judged without its Hamiltonian and at any scale."""

from __future__ import annotations

import numpy as np

from pyscf_sos import Certificate
from pyscf_sos.backend import Array
from pyscf_sos.certificate import as_stored, symmetry_of
from pyscf_sos.verifier import EPSILON, constraint_operator

#: Beyond this share of ``energy_scale``, an error makes the generators those of another operator.
GROSS_ERROR = 1e-4


def energy_scale(certificate: Certificate) -> float:
    """The largest sum of the squared coefficients of a generator."""
    certificate = as_stored(certificate)
    weights = [
        np.abs(block.factor) ** 2 @ np.bincount(c.owner, np.abs(c.coefficient) ** 2, c.count)
        for block in certificate.squares
        for c in block.components
    ]
    if certificate.density is not None:
        weights.append(np.square(certificate.density.vectors).sum(axis=1))
    return max((float(weight.max(initial=0.0)) for weight in weights), default=0.0)


def negligible(scale: float) -> float:
    """A coefficient that an identity may be off by: 1e-9, and less for a small operator."""
    return 1e-9 * min(1.0, scale)


def constant_generator(certificate: Certificate) -> float:
    """``√(energy − lower_bound)``, or zero if that difference is negligible."""
    slack = certificate.energy - certificate.lower_bound
    scale = energy_scale(certificate) or abs(certificate.energy)
    return slack**0.5 if slack > negligible(scale) else 0.0


def identity_error(certificate: Certificate) -> float:
    """A bound on the norm of the residual, or zero if rounding alone explains that bound."""
    slack = certificate.energy - certificate.lower_bound
    return slack if slack > rounding_level(certificate) else 0.0


def rounding_level(certificate: Certificate) -> float:
    """About the most that the verifier allows for the rounding of an exact identity."""

    def squared(lengths: Array) -> float:
        # Each product is summed over the rows, and then with others of the same word.
        return (len(lengths) + 64 * (certificate.norb + 2)) * float(lengths @ lengths)

    growth, certificate = 4 if is_complex(certificate) else 1, as_stored(certificate)
    total = 64 * (certificate.norb + 2) * abs(certificate.energy)
    for block in certificate.squares:
        sizes = np.abs(block.factor)
        for c in block.components:
            total += squared(sizes @ np.bincount(c.owner, np.abs(c.coefficient), c.count))
    for term in certificate.ideal:
        f, r = term.multiplier, constraint_operator(certificate, term)
        total += squared(np.sqrt([2 * np.abs(f.coefficient).sum() * np.abs(r.coefficient).sum()]))
    if (density := certificate.density) is not None:
        total += squared(np.abs(density.centres) + 4 * np.abs(density.vectors).sum(axis=1))
        shift = 4 * np.abs(density.shift).sum() + abs(density.shift_constant)
        total += squared(np.sqrt([4 * certificate.norb * shift]))
    return EPSILON * total * growth


def is_complex(certificate: Certificate) -> bool:
    """Whether it has complex generators in the given orbitals."""
    if (symmetry := symmetry_of(certificate)) is not None and symmetry.waves is not None:
        return symmetry.is_complex
    return any(block.is_complex for block in as_stored(certificate).squares)
