"""Estimates the work and memory of rebuilding a molecule's integrals, before any is computed.

Work is in the verifier's steps of about 0.1 µs, and counts no screening.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyscf import lib

from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.integrals.shells import Shells
from pyscf_sos.molecules.two_electron import BLOCK_ELEMENTS
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import FLOPS_PER_STEP, Effort, Limits

#: Pentacene in cc-pVDZ takes 2e10 without density fitting.
DEFAULT_WORK = 3e10
#: In MB. Holding all integrals over the basis saves computing them three times.
_MOST_HELD, _BUFFER = 1000.0, 100.0
#: For each product of the ``shell_costs`` of an integral.
_STEPS_PER_INTEGRAL = 0.15
#: An ECP is integrated over up to 2047 radii.
_STEPS_PER_ECP_INTEGRAL = 50.0
#: PySCF transforms at least so many rows of integrals over the basis at a time.
_LEAST_ROWS = 160


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A way to rebuild, and what it takes.

    Attributes:
        buffer: the MB in which exact integrals are transformed, or ``None`` to hold them all.
    """

    steps: float
    nbytes: float
    buffer: float | None = None


def plan_within(molecule: Molecule, limits: Limits) -> Plan:
    """The quickest way to rebuild a checked molecule that fits. Raises if there is none."""
    basis = molecule.basis
    assert basis is not None
    common = _one_electron(molecule, basis)

    def plan(two_electron: Effort, buffer: float | None = None) -> Plan:
        total = common + two_electron
        return Plan(steps=total.steps, nbytes=total.held + total.scratch, buffer=buffer)

    if molecule.fitting is not None:
        chosen = plan(_fitted(molecule, basis, molecule.fitting))
    else:
        held, buffered = (plan(_exact(molecule, basis, size), size) for size in (None, _BUFFER))
        room = max(1e6 * min(limits.megabytes, _MOST_HELD) - limits.held, buffered.nbytes)
        chosen = held if held.nbytes <= room else buffered
    limits.check(chosen.steps, chosen.nbytes)
    return chosen


def shell_costs(shells: Shells) -> Array:
    """The time of an integral is nearly a product of one such term for each of its shells."""
    radial = np.maximum(shells.primitives, shells.contractions) * shells.contractions**0.25
    return (radial + 0.5) * shells.components(cartesian=True) ** 0.8


def _cost(shells: Shells) -> float:
    return float(shell_costs(shells).sum())


def _quartet_cost(shells: Shells) -> float:
    """The sum over the quartets of shells that the eightfold symmetry leaves distinct."""
    first, second, fourth = (float(np.sum(shell_costs(shells) ** k)) for k in (1, 2, 4))
    return (first**4 + 2 * first**2 * second + 3 * second**2 + 2 * fourth) / 8


def _one_electron(molecule: Molecule, basis: Shells) -> Effort:
    """With the checks of the orbitals and their irreps."""
    nao, pairs = float(basis.function_count(molecule.cartesian)), _cost(basis) ** 2
    steps = 1e5 + pairs * (len(molecule.elements) + 20) + 100 * nao**3 / FLOPS_PER_STEP
    scratch = 0.0
    if molecule.ecp is not None:
        terms = float((molecule.ecp.momenta + 3) @ (1 + molecule.ecp.primitives / 20))
        steps += _STEPS_PER_ECP_INTEGRAL * pairs * terms
        scratch = 2e4 * len(molecule.ecp.atoms) + 1e7 * lib.num_threads()
    if molecule.x2c:
        side = 2.0 * float(basis.primitives @ basis.components(molecule.cartesian))
        steps += 40 * side**3 / FLOPS_PER_STEP + 10 * pairs * len(molecule.elements)
        scratch = 8 * 12 * side**2
    return Effort(steps=steps, held=1e6 + 8 * 12 * nao**2, scratch=scratch)


def _exact(molecule: Molecule, basis: Shells, buffer: float | None) -> Effort:
    nao, ncas = map(float, molecule.active.shape)
    pairs, active_pairs = nao * (nao + 1) / 2, ncas * (ncas + 1) / 2
    passes = 1 if buffer is None else 3 if molecule.core.size else 2
    flops = 4 * (pairs + active_pairs) * nao**2 * ncas
    steps = passes * _STEPS_PER_INTEGRAL * _quartet_cost(basis) + flops / FLOPS_PER_STEP
    widest = float((basis.contractions * basis.components(cartesian=True)).max())
    # The half-transformed integrals count even in a temporary file, which may be in memory.
    elements = pairs * active_pairs + 4 * active_pairs**2
    if buffer is None:
        elements += pairs**2 / 2 + lib.num_threads() * (widest * nao) ** 2
    else:
        elements += 1e6 * buffer / 8 + max(_LEAST_ROWS, widest**2) * (pairs + 2 * active_pairs)
    tables = _libcint([basis], centres=4)
    steps += passes * tables.steps + pairs**2 / 10 + active_pairs**2
    return Effort(steps=steps, scratch=8 * elements + tables.scratch)


def _fitted(molecule: Molecule, basis: Shells, fitting: Shells) -> Effort:
    nao, used = float(len(molecule.core)), molecule.core.shape[1] + molecule.active.shape[1]
    naux = float(fitting.function_count(molecule.cartesian))
    integrals = _cost(fitting) * (_cost(basis) ** 2 + _cost(fitting))
    flops = naux * (4 * nao**2 * used + 2 * naux * used**2 + 10 * naux**2)
    widest = float((fitting.contractions * fitting.components(cartesian=True)).max())
    block = min(max(BLOCK_ELEMENTS, widest * nao**2), naux * nao**2)
    elements = 5 * naux**2 + 4 * naux * used**2 + 4 * block
    return Effort(
        steps=2 * _STEPS_PER_INTEGRAL * integrals + flops / FLOPS_PER_STEP + naux * nao**2 / 10,
        scratch=8 * elements + _libcint([basis, fitting], centres=3).scratch,
    )


def _libcint(bases: list[Shells], centres: int) -> Effort:
    """Its tables of indices and of pairs of primitives, and each thread's scratch space."""
    highest = max(int(shells.momenta.max()) for shells in bases)
    widest = max(int((s.contractions * s.components(cartesian=True)).max()) for s in bases)
    monomials = (highest + 1) * (highest + 2) * (highest + 3) // 6
    primitives = min(sum(int(shells.primitives.sum()) for shells in bases), 2048)
    tables = 12.0 * monomials**centres + 40.0 * primitives**2
    buffers = lib.num_threads() * (1e6 + 8.0 * 5 * widest**centres)
    return Effort(steps=tables / 50, scratch=tables + buffers)
