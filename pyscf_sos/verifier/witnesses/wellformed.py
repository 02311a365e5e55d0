"""Checks that the arrays of a witness describe states of its sector."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral

import numpy as np

from pyscf_sos.certificate import Certificate, Target
from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.proofs.witness import Determinants, MatrixProduct, State, Witness
from pyscf_sos.typing import Array
from pyscf_sos.verifier.witnesses.strings import distinct

#: The numbers of determinants, and the codes of pairs of ladder operators, have 32 bits.
_MOST_DETERMINANTS, _MOST_ORBITALS = 2**31 - 1, 8000
#: Each lies within those before it.
_SECTORS = ("fock", "n", "sz", "spin")


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise VerificationError(f"invalid witness: {complaint}")


def check_arrays(witness: Witness) -> None:
    """Raise ``VerificationError`` unless they fit each other, the orbitals and the electrons."""
    norb, nelec, target = witness.norb, witness.nelec, witness.target or Target()
    require(isinstance(norb, Integral) and 1 <= norb <= _MOST_ORBITALS, f"norb is {norb!r}")
    require(witness.sector in _SECTORS, f"unknown sector {witness.sector!r}")
    if witness.sector != "fock":
        fits = nelec is not None and len(nelec) == 2 and all(n in range(norb + 1) for n in nelec)
        require(fits, f"sector {witness.sector} with nelec={nelec}")
    require(target.root in (0, 1), f"the root is {target.root!r}")
    labels = () if target.irrep is None else (target.irrep, *target.orbsym)
    whole = all(type(label) is int and 0 <= label < 8 for label in (*labels, *witness.signs))
    fits = len(target.orbsym) == norb * bool(labels) and len(witness.signs) in (0, norb)
    require(whole and fits, "its irreps are not 0 to 7, or not one for each orbital")
    require(len(witness.states) in (1, 2), f"it has {len(witness.states)} states")
    for state in witness.states:
        require(isinstance(state, State), f"a {type(state).__name__} is no state")
        if isinstance(state, Determinants):
            _check_determinants(state)
        else:
            _check_matrix_product(state)
        _check_orbitals(state, 2 * norb if witness.spinors else norb)
        require(not (witness.spinors and state.nelec[1]), "spinors hold no β electrons")
        plain = not (witness.spinors or is_complex(state))
        require(plain or target == Target(), "a complex state or spinors go with no irrep or root")
    vectors = sum(state.vectors for state in witness.states)
    require(vectors <= target.root + 1, f"it has {vectors} vectors for root {target.root}")


def check_sector(witness: Witness, ham: Hamiltonian) -> None:
    """Raise ``VerificationError`` unless the states have the electrons that the sector asks for."""
    require(witness.spinors == ham.spinors, "only one of it and the Hamiltonian has spinors")
    require(not (ham.is_complex and witness.target), "complex integrals go with no irrep or root")
    for state in witness.states:
        if witness.sector == "spin":
            require(not ham.spin_dependent, "sector spin needs integrals that are free of spin")
            alike = state.orbitals is None or len(state.orbitals) == 1
            require(alike, "in sector spin, α and β must share their orbitals")
        if witness.sector == "fock":
            continue
        assert witness.nelec is not None
        wanted = tuple(map(int, witness.nelec))
        # Without spin in the integrals, turning all spins over changes no energy.
        allowed = (wanted,) if ham.spin_dependent else (wanted, wanted[::-1])
        fits = sum(state.nelec) == sum(wanted) if witness.sector == "n" else state.nelec in allowed
        require(fits, f"a state has the electrons {state.nelec}, and its sector {wanted}")


def check_same_states(
    certificate: Certificate | None, witness: Witness | None, any_root: bool = False
) -> None:
    """Raise ``VerificationError`` unless the lower bound covers the level of the upper one."""
    if certificate is not None:
        require(certificate.sector in _SECTORS, "it goes with no certificate of a custom sector")
    if certificate is None or witness is None:
        return
    sector, ours, theirs = witness.sector, witness.nelec or (), certificate.nelec or ()
    covered = sector in _SECTORS[_SECTORS.index(certificate.sector) :]
    if certificate.sector != "fock":
        covered &= sum(ours) == sum(theirs) if certificate.sector == "n" else ours == theirs
    targets = [one.target or Target() for one in (certificate, witness)]
    alike = len({replace(one, root=0) if any_root else one for one in targets}) == 1
    require(
        covered and alike and certificate.norb == witness.norb,
        f"it is about {witness.describe_states()} in {witness.norb} orbitals, and the certificate "
        f"about {certificate.describe_states()} in {certificate.norb}",
    )


def orbital_irreps(state: State, orbsym: tuple[int, ...]) -> Array:
    """Those of the α and of the β orbitals of a state, none of which may mix two."""
    labels = np.array(orbsym)
    if state.orbitals is None:
        return np.array([labels, labels])
    present = state.orbitals != 0
    own = labels[present.argmax(axis=1)]
    require(not (present & (labels[:, None] != own[:, None])).any(), "an orbital mixes irreps")
    return own[[0, -1]]


def _is(array: object, kind: type, ndim: int) -> bool:
    if not isinstance(array, np.ndarray) or array.ndim != ndim:
        return False
    if kind is complex:
        return array.dtype in (float, complex)
    return array.dtype.kind == "i" if kind is int else array.dtype == kind


def has_complex_amplitudes(state: State) -> bool:
    arrays = (state.coefficients,) if isinstance(state, Determinants) else state.values
    return any(map(np.iscomplexobj, arrays))


def is_complex(state: State) -> bool:
    rotated = state.orbitals is not None and np.iscomplexobj(state.orbitals)
    return rotated or has_complex_amplitudes(state)


def _check_orbitals(state: State, norb: int) -> None:
    if (orbitals := state.orbitals) is None:
        return require(state.size == norb, f"a state has {state.size} orbitals, and not {norb}")
    shapes = (1, norb, state.size), (2, norb, state.size)
    fits = _is(orbitals, complex, 3) and orbitals.shape in shapes and state.size <= norb
    return require(fits, "the orbitals have the wrong shape or type")


def _check_determinants(state: Determinants) -> None:
    for strings in (state.alpha, state.beta):
        fits = _is(strings, bool, 2) and strings.size > 0 and strings.shape[1] == state.size
        require(fits, "the strings have the wrong shape or type")
        require(np.ptp(strings.sum(axis=1)) == 0, "the strings differ in their electrons")
        different = len(distinct(np.packbits(strings, axis=1))[0])
        require(different == len(strings), "a string is listed twice")
    count = len(state.alpha) * len(state.beta)
    if (pairs := state.pairs) is not None:
        require(
            _is(pairs, int, 2) and pairs.shape[1] == 2, "the pairs have the wrong shape or type"
        )
        inside = (pairs >= 0) & (pairs < (len(state.alpha), len(state.beta)))
        require(bool(inside.all()), "a pair names a string that is not listed")
        places = pairs[:, 0].astype(np.int64) * len(state.beta) + pairs[:, 1]
        require(bool((np.diff(places) > 0).all()), "the pairs are not in rising order")
        count = len(pairs)
    fits = _is(state.coefficients, complex, 2) and state.coefficients.shape[1] == count
    fits = fits and state.vectors > 0 and 0 < count <= _MOST_DETERMINANTS
    require(fits, "the coefficients have the wrong shape or type")


def _check_matrix_product(state: MatrixProduct) -> None:
    require(0 < len(state.bonds) == len(state.values), "it needs a bond after each orbital")
    for site, (bond, values) in enumerate(zip(state.bonds, state.values)):
        shaped = _is(bond, int, 2) and bond.shape[1] == 3 and 0 < len(bond) <= (site + 2) ** 2
        require(shaped and _is(values, complex, 1), f"site {site} has the wrong shape or type")
        inside = bond.min() >= 0 and bond[:, :2].max() <= site + 1 and bond[:, 2].min() > 0
        different = len(state.dimensions(site + 1)) == len(bond)
        require(inside and different, f"the bond after site {site} has impossible or repeated rows")
        shapes = list(state.shapes(site))
        count = sum(rows * columns for _, _, (rows, columns) in shapes)
        require(count == len(values), f"site {site} has {len(values)} values, and needs {count}")
        require(bond[:, 2].max() <= count, f"the bond after site {site} is wider than its values")
    require(len(state.bonds[-1]) == 1, "the last bond must have one count of electrons")
