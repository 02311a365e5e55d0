"""Finds what a PySCF object's Hamiltonian holds beyond the plain data of its molecule.

Integrals are compared, and attributes only serve to name the cause. No proof rests on this:
after a difference that goes unnoticed, the rebuilt integrals are still the molecule's.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import ao2mo, scf

from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.molecules.effort import shell_costs
from pyscf_sos.molecules.mole import as_mole
from pyscf_sos.molecules.one_electron import core_hamiltonian, nuclear_repulsion
from pyscf_sos.molecules.two_electron import Fit
from pyscf_sos.typing import Array

#: Relative to the largest element. Screening and fitting leave more noise in the probe.
_ROUNDING, _PROBE_NOISE = 1e-12, 1e-9
_PROBED_SHELLS = 6
#: The cost of a shell of up to six s primitives, two p or one d.
_QUICK_SHELL = 7.0
_QMMM = "the charges of a QM/MM environment"


def obstacles_of(space: Any, hcore: Array, molecule: Molecule) -> tuple[str, ...]:
    """In words, where the integrals of a CASCI-like object are not those of ``molecule``."""
    mf, mol, found = space._scf, as_mole(molecule), list[str]()
    embedded = getattr(mf, "mm_mol", None) is not None
    if _differ(mf.get_ovlp(), mol.intor_symmetric("int1e_ovlp")):
        found.append("a hand-made overlap (get_ovlp)")
    if space.with_solvent is not None:
        found.append("a solvent's reaction field")
    elif _differ(hcore, core_hamiltonian(mol, molecule.x2c)):
        found.append(_QMMM if embedded else _one_electron_cause(space.mol, molecule.x2c))
    if _differ(space.energy_nuc(), nuclear_repulsion(molecule)):
        found.append(_QMMM if embedded else "a hand-made nuclear repulsion (energy_nuc)")
    if space.mol.omega:
        found.append("a range-separated interaction (omega)")
    elif _repulsion_differs(space, molecule, mol):
        exact = "hand-made or approximate two-electron integrals (_eri or get_jk)"
        found.append("hand-made density-fitting factors (_cderi)" if molecule.fitting else exact)
    return tuple(dict.fromkeys(found))


def _one_electron_cause(mol: Any, x2c: bool) -> str:
    if mol._pseudo:
        return "a pseudopotential"
    hand_made = "hand-made one-electron integrals (get_hcore)"
    return f"a variant of X2C, or {hand_made}" if x2c else hand_made


def _repulsion_differs(space: Any, molecule: Molecule, mol: Any) -> bool:
    """Compares the potentials of a density on a few shells, and on those shells only."""
    stored = getattr(space._scf, "_eri", None)
    if molecule.fitting is None and stored is None and not space.ncore:
        return False  # all integrals came straight from the molecule
    shells = _probed_shells(molecule)
    starts = mol.ao_loc_nr()
    functions = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in shells])
    probed, count = np.ix_(functions, functions), len(functions)
    density, few = np.zeros((starts[-1], starts[-1])), mol.copy(deep=False)
    density[probed] = weights = np.cos(np.outer(functions + 1.0, functions + 1.0))
    few._bas = mol._bas[shells]
    if molecule.fitting is not None:
        factors = Fit(as_mole(molecule, molecule.fitting)).factors(few, np.eye(count))
        eri = ao2mo.restore(8, factors.T @ factors, count)
        # Exchange would come from the same factors, at many times the cost.
        theirs = space.with_df.get_jk(density, 1, with_k=False)[:1]
    else:
        eri = few.intor("int2e", aosym="s8")
        # Without a core, get_jk has no part in the Hamiltonian, and would store all integrals.
        if space.ncore:
            theirs = space.get_jk(space.mol, density, 1)
        else:
            theirs = scf.hf.dot_eri_dm(stored, density, hermi=1)
    ours = scf.hf.dot_eri_dm(eri, weights, hermi=1)
    return any(_differ(given[probed], own, _PROBE_NOISE) for given, own in zip(theirs, ours))


def _probed_shells(molecule: Molecule) -> Array:
    """A few quick ones from all over the molecule. One deep contraction can take seconds."""
    assert molecule.basis is not None
    costs = shell_costs(molecule.basis)
    quick = np.flatnonzero(costs <= _QUICK_SHELL)
    if not len(quick):
        return np.array([costs.argmin()])
    return np.unique(quick[np.linspace(0, len(quick) - 1, _PROBED_SHELLS).round().astype(int)])


def _differ(given: Any, own: Any, tolerance: float = _ROUNDING) -> bool:
    return not np.abs(given - own).max() <= tolerance * max(1.0, np.abs(own).max())
