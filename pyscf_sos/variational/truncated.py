"""Upper bounds from PySCF alone, where FCI is too large: CISD, and CASCI in natural orbitals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pyscf import ao2mo, ci, gto, scf

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.frozen_core import frozen
from pyscf_sos.proofs.witness import Determinants
from pyscf_sos.relaxation.natural import natural_orbitals
from pyscf_sos.typing import Array
from pyscf_sos.variational import fci, memory
from pyscf_sos.variational.attempts import attempt
from pyscf_sos.variational.candidates import Candidate, cisd_state, single_determinant, with_core
from pyscf_sos.variational.configurations import aufbau, leading_configurations
from pyscf_sos.variational.hartree_fock import fileless, hartree_fock
from pyscf_sos.variational.integrals import (
    ScaledIntegrals,
    block_megabytes,
    determinant_count,
    rotation_megabytes,
)
from pyscf_sos.variational.levels import Level
from pyscf_sos.variational.pacing import Pacing

_MOST_DETERMINANTS = 300_000
#: The arrays of CISD's size and of that of the integrals which PySCF holds at once.
_CISD_VECTORS, _CISD_BLOCKS = 40, 1.5
#: The share of a time limit for its steps. The rest is for CASCI and the check.
_CISD_SHARE = 0.4
_REMEDY = "it needs more memory to be tighter"


def check(ham: Hamiltonian, max_memory: float) -> None:
    """Only the determinant of the lowest state over all irreps can do without this memory."""
    memory.check("rotating the integrals", rotation_megabytes(ham), max_memory, _REMEDY)


def lowest_state(
    ham: Hamiltonian, orbsym: Sequence[int], max_memory: float, pacing: Pacing, level: Level
) -> Candidate:
    """The lowest of a determinant, a CASCI state and, for a closed shell, a CISD state.

    The determinant takes no four-index array, so it remains if the others fail or do not fit.
    For an irrep or a second state, the leading configurations take its place.
    """
    if level.root or any(orbsym):
        leading = leading_configurations(ScaledIntegrals.of(ham, orbsym), level)
        start = leading.orbitals, leading.occupations
        return _correlated_state(ham, orbsym, *start, level, max_memory, pacing)
    determinant = hartree_fock(ham, level.nelec, rough=pacing.seconds_left <= 0)
    found = Candidate(determinant.energy, single_determinant(determinant.orbitals, level.nelec))
    if pacing.seconds_left <= 0:
        return found
    start = determinant.orbitals[0], aufbau(ham.norb, level.nelec)[None]
    correlated = partial(_correlated_state, ham, orbsym, *start, level, max_memory, pacing)
    return _lower(found, attempt("CASCI and CISD", correlated))


def _lower(first: Candidate, second: Candidate | None) -> Candidate:
    return first if second is None or first.energy <= second.energy else second


def _correlated_state(
    ham: Hamiltonian,
    orbsym: Sequence[int],
    orbitals: Array,
    occupations: Array,
    level: Level,
    max_memory: float,
    pacing: Pacing,
) -> Candidate:
    """PySCF's open-shell CISD has no definite spin, and might lie below the sector's energy."""
    check(ham, max_memory)
    # 0 for the orbitals that every configuration fills, 2 for those that none uses, and else 1.
    shell = 1 - (occupations == 2).all(axis=0) + (occupations == 0).all(axis=0)
    order = np.argsort(shell, kind="stable")
    integrals = ScaledIntegrals.of(ham, orbsym).rotated(orbitals := orbitals[:, order])
    cisd, left = None, max_memory - integrals.megabytes
    if integrals.eightfold and set(shell.tolist()) == {0, 2}:
        pairs = level.nelec[0]
        cisd = attempt("CISD", partial(_cisd_state, integrals, orbitals, pairs, max_memory, pacing))
    casci = partial(_casci_state, integrals, orbitals, shell[order], level, left, pacing)
    if cisd is None:
        return casci()
    return _lower(cisd, attempt("CASCI", casci) if pacing.seconds_left > 0 else None)


def _casci_state(
    integrals: ScaledIntegrals,
    basis: Array,
    shell: Array,
    level: Level,
    max_memory: float,
    pacing: Pacing,
) -> Candidate:
    """The active space grows by the orbital with the most fractional occupation, while it fits."""
    nelec, (orbitals, filling) = level.nelec, _natural_within_shells(integrals, shell, level)
    first, last = int((shell == 0).sum()), max(int((shell < 2).sum()), 1)
    first, room = min(first, last - 1), memory.available(max_memory)

    def fits(first: int, last: int) -> bool:
        space = last - first, (nelec[0] - first, nelec[1] - first)
        small = determinant_count(*space) <= _MOST_DETERMINANTS
        held = len(integrals.distinct) * block_megabytes(last - first)
        return (
            small
            and held + fci.megabytes(*space, integrals.eightfold, level.root, integrals.parts)
            <= room
        )

    while True:
        wider = [(2 - filling[first - 1], first - 1, last)] if first else []
        wider += [(filling[last], first, last + 1)] if last < integrals.norb else []
        if not (wider := [choice for choice in wider if fits(*choice[1:])]):
            break
        _, first, last = max(wider)
    active = integrals.rotated(orbitals[:, :last])
    core, h1s, blocks = frozen(active.h1s, active.distinct, first)
    active = active.with_arrays(h1s, blocks, active.orbsym[first:])
    del blocks
    level = replace(level, nelec=(nelec[0] - first, nelec[1] - first))
    found = fci.lowest_state(
        replace(active, ecore=integrals.energy(core)), max_memory, pacing, level
    )
    assert isinstance(found.state, Determinants)
    state = with_core(found.state, first, basis @ orbitals[:, :last])
    return Candidate(found.energy, state)


def _natural_within_shells(
    integrals: ScaledIntegrals, shell: Array, level: Level
) -> tuple[Array, Array]:
    """Orbitals that leave each shell and irrep as it is, and a model of their occupations."""
    if (densities := integrals.model_densities(level.nelec)) is None:
        return np.eye(integrals.norb), 2.0 - shell
    orbitals = natural_orbitals(densities.sum(axis=0), 3 * integrals.orbsym + shell)
    filling = np.einsum("pi,spq,qi->i", orbitals.conj(), densities, orbitals).real
    order = np.lexsort((-filling, shell))
    return orbitals[:, order], filling[order]


def _cisd_state(
    integrals: ScaledIntegrals, orbitals: Array, pairs: int, max_memory: float, pacing: Pacing
) -> Candidate:
    """The totally symmetric singlet CISD vector, converged or not."""
    n, mol = integrals.norb, gto.M(verbose=0)
    needed = 8e-6 * _CISD_VECTORS * (pairs * (n - pairs)) ** 2
    memory.check("it", needed + (1 + _CISD_BLOCKS) * block_megabytes(n), max_memory, _REMEDY)
    mol.nelectron, mol.incore_anyway = 2 * pairs, True
    mf = fileless(scf.hf.RHF, mol)
    mf.get_hcore, mf.get_ovlp = lambda *_: integrals.h1s[0], lambda *_: np.eye(n)
    mf._eri = ao2mo.restore(8, integrals.eris[0], n)
    mf.mo_coeff, mf.mo_occ = np.eye(n), 2.0 * (np.arange(n) < pairs)
    mf.e_tot = reference = mf.energy_elec()[0]
    # PySCF imports all of itself, 12 MB, for an attribute that is missing, as in energy_tot.
    mf.with_df, mf.energy_tot = None, lambda *_, **__: reference
    solver = ci.cisd.RCISD(mf).set(max_memory=max_memory, max_cycle=100)
    transformed = solver.ao2mo()
    moves = integrals.orbsym[:pairs, None] ^ integrals.orbsym[pairs:]
    # PySCF's guess divides by orbital energy differences. Random singles break other symmetries.
    singles = 1e-3 * np.random.default_rng(0).standard_normal(moves.shape) * (moves == 0)
    doubles = np.zeros((pairs, pairs, n - pairs, n - pairs))
    guess = solver.amplitudes_to_cisdvec(1.0, singles, doubles)
    if pacing.seconds_left < math.inf:  # PySCF's iteration takes no other limit than its steps
        before = pacing.budget.seconds
        solver.contract(guess, transformed)
        steps = _CISD_SHARE * pacing.seconds_left / max(pacing.budget.seconds - before, 1e-6)
        solver.max_cycle = int(np.clip(steps, 2, solver.max_cycle))
    weight, singles, doubles = solver.cisdvec_to_amplitudes(solver.kernel(guess, transformed)[1])
    # Only amplitudes with this symmetry are a state, and small denominators magnify its rounding.
    doubles = 0.5 * (doubles + doubles.transpose(1, 0, 3, 2))
    doubles *= moves[:, None, :, None] == moves[:, None, :]
    vector = solver.amplitudes_to_cisdvec(weight, singles := singles * (moves == 0), doubles)
    image = solver.contract(vector, transformed)
    overlaps = [ci.cisd.dot(vector, other, n, pairs) for other in (image, vector)]
    energy = integrals.energy(reference + overlaps[0] / overlaps[1])
    return Candidate(energy, cisd_state(weight, singles, doubles, orbitals))
