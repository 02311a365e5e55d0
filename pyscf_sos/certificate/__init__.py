"""The data that proves a lower bound."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.certificate.averages import Averaged, writing_out_charge
from pyscf_sos.certificate.terms import IdealTerm, Squares
from pyscf_sos.hamiltonian import Hamiltonian, is_sparse, sparse_eris
from pyscf_sos.integrals.irreps import IRREP_NAMES, SUBGROUPS
from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.integrals.packing import pair
from pyscf_sos.polynomials import Polynomials, format_word
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False)
class SharedBases:
    """``L_rc = Σ_b weights[r, c, b] u uᵀ``, with the unit vectors ``u = orbitals[r, b]``."""

    orbitals: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class DensitySquares:
    """``½ Σ_r (L_r·E − centres[r])² + (N − η)(shift·E + shift_constant)``.

    ``L_r`` is row ``r`` of ``vectors``. It and ``shift`` are symmetric matrices, packed as their
    lower triangles, and ``L·E = Σ_pq L_pq E_pq``.

    Attributes:
        bases: the same ``L``, in the order of ``(r, c)``, as a fit has factored them. They set the
            cost of a circuit, and are no part of the proof.
    """

    vectors: Array
    centres: Array
    shift: Array
    shift_constant: float
    bases: SharedBases | None = None


@dataclass(frozen=True, kw_only=True)
class Target:
    """Eigenvalue number ``root``, counted from 0 and with degeneracy, among the states of an irrep.

    Attributes:
        irrep: PySCF's id, or ``None`` for all irreps together.
        orbsym: the id of each orbital, if there is an ``irrep``.
        group: the point group, if known. It only gives the ids their names.
    """

    root: int = 0
    irrep: int | None = None
    orbsym: tuple[int, ...] = ()
    group: str | None = None

    def describe_irrep(self) -> str:
        """Such as ``"irrep B1 of C2v"``."""
        subgroup = SUBGROUPS.get(self.group or "", self.group or "")
        names = IRREP_NAMES.get(subgroup, ())
        if self.irrep is None or not 0 <= self.irrep < len(names):
            return f"irrep {self.irrep} (for orbitals of the irreps {list(self.orbsym)})"
        through = "" if subgroup == self.group else f" (the subgroup of {self.group})"
        return f"irrep {names[self.irrep]} of {subgroup}{through}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Inequality:
    """``g Σ O†O``, with a polynomial ``g`` in electron counts that is not negative on the target.

    Attributes:
        groups: for each mode, the number of its group. ``x[j]`` counts the electrons in ``j``.
        polynomial: ``g = Σ polynomial[i, j] x[i] x[j]``, where the last ``x`` is 1.
        factor: its rows give ``O = Σ_m factor[k, m] a_m``, over modes of one group and one spin.
            Then ``g`` is linear. Without a factor, the term is ``g`` alone.
        holes: each ``O`` has creators in place of the annihilators.
    """

    groups: Array
    polynomial: Array
    factor: Array | None = None
    holes: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Inequalities:
    """Terms whose expectation is not negative in the states of a :class:`Target`.

    Attributes:
        orbitals: as columns, the orbitals of their modes. Each has one irrep.
        excluded: for ``root=1``, whether each mode is filled in a determinant. The terms need hold
            only for states that are orthogonal to it.
    """

    orbitals: Array
    terms: tuple[Inequality, ...]
    excluded: Array | None = None


@dataclass(frozen=True, eq=False)
class Certificate:
    """``H = energy + Σ O†O + shift + residual``, so that ``H ≥ lower_bound`` in the sector.

    With a ``target``, the identity may also have ``inequalities``, and the bound is on that state.

    Attributes:
        algebra: the name of the algebra, or ``"custom"``.
        sector: the sector for which the bound holds. It can be wider than the one requested.
        nelec: the electron counts that the sector refers to; ``None`` in sector ``fock``.
        norb: the number of spatial orbitals.
        energy: the constant in the identity.
        lower_bound: ``energy`` less the norm of the residual and an allowance for rounding.
        squares: the generators ``O``.
        ideal: the terms of the shift.
        density: more generators and shift, in the compact form of the ``spin-free`` algebra.
        fingerprint: a few numbers that tell Hamiltonians apart. They are no part of the proof.
        hamiltonian: the Hamiltonian that was stored in the certificate's file, or ``None``.
        target: the irrep or root, or ``None`` for the lowest state of the sector.
        molecule: what the integrals are said to come from, or ``None``. Only rebuilding them
            checks that.
    """

    algebra: str
    sector: str
    nelec: tuple[int, int] | None
    norb: int
    energy: float
    lower_bound: float
    squares: Sequence[Squares]
    ideal: Sequence[IdealTerm] = ()
    density: DensitySquares | None = None
    fingerprint: tuple[float, ...] = ()
    hamiltonian: Hamiltonian | Polynomials | None = None
    target: Target | None = None
    inequalities: Inequalities | None = None
    molecule: Molecule | None = None

    def verify(
        self,
        hamiltonian: Hamiltonian | Polynomials | None = None,
        *,
        rebuild: bool = False,
        max_work: float | None = None,
        max_memory: float | None = None,
    ) -> float:
        """Return the lower bound that this certificate proves for ``hamiltonian``.

        It warns if the bound rests on custom constraints that may hold for no state.

        Args:
            hamiltonian: by default the one that was stored with the certificate.
            rebuild: compute the integrals anew from the ``molecule``, and prove it for those.
            max_work: a limit in steps of about 0.1 µs; by default 2e6 norb³, within 1e8 to 1e11.
            max_memory: a limit in MB; by default the machine's memory.

        Raises:
            VerificationError: if the bound falls short of ``lower_bound``, or the certificate is
                malformed or is about other electron counts.
            WorkLimitError, MemoryLimitError: if the check would exceed a limit.
        """
        from pyscf_sos.checking import Source  # these import this module
        from pyscf_sos.verifier.entry import verify

        source = Source(rebuild=rebuild, max_work=max_work, max_memory=max_memory)
        return verify(self, source.integrals(self, hamiltonian), source.check())

    def save(
        self, path: str | os.PathLike[str], hamiltonian: Hamiltonian | Polynomials | None = None
    ) -> None:
        """Write an HDF5 file. A failure leaves what was at ``path`` untouched.

        Args:
            hamiltonian: stored to the last bit, so that the file can be verified alone. By
                default it is the attribute ``hamiltonian``, which only a loaded certificate has.
                Its molecule is stored if the certificate has none.
        """
        from pyscf_sos.files.certificate_file import save

        save(self if hamiltonian is None else replace(self, hamiltonian=hamiltonian), path)

    @staticmethod
    def load(path: str | os.PathLike[str], *, max_memory: float | None = None) -> Certificate:
        """Read a file that :meth:`save` wrote. Its bound is only a claim until :meth:`verify`.

        Raises:
            ValueError: if the file is damaged, of another kind, or of a newer format.
            MemoryLimitError: if its arrays exceed ``max_memory`` MB, or the machine's memory.
        """
        from pyscf_sos.files.certificate_file import load

        return load(path, max_memory)

    def describe_states(self) -> str:
        """The states for which the bound holds, in words."""
        states = describe_sector(self.sector, self.nelec, self.target)
        ideal = as_stored(self).ideal
        custom = [t.constraint for t in ideal if not isinstance(t.constraint, str)]
        if not custom:
            return states
        listed = "; ".join(dict.fromkeys(map(_spelled, custom)))
        return f"of {states}, only those (if any) that each of these annihilates: {listed}"

    def expanded(self) -> Certificate:
        """The same certificate as plain ``squares`` and ``ideal``, with every generator listed."""
        plain = without_symmetry(self).without_density()
        squares = tuple(block.written_out() for block in plain.squares)
        return replace(plain, squares=squares)

    def without_density(self) -> Certificate:
        """The same certificate with ``density`` written out as ``squares`` and ``ideal``."""
        if self.density is None:
            return self
        basis = _unit_and_symmetric_excitations(self.norb)
        factor = np.column_stack([-self.density.centres, self.density.vectors]) * np.sqrt(0.5)
        shift = 0.5 * np.append(self.density.shift_constant, self.density.shift)
        ideal = (IdealTerm("N", basis.combine(shift)),) if shift.any() else ()
        squares = (Squares("E", factor, (basis,)), *self.squares)
        return replace(self, squares=squares, ideal=(*self.ideal, *ideal), density=None)

    def __repr__(self) -> str:
        target = self.target or Target()
        state = "" if target.irrep is None else f"{target.describe_irrep()}, "
        state += f"root={target.root}, " if target.root else ""
        return (
            f"Certificate({self.algebra}/{self.sector}, norb={self.norb}, nelec={self.nelec}, "
            f"{state}lower_bound={self.lower_bound!r})"
        )


def symmetry_of(certificate: Certificate) -> Symmetry | None:
    """That over which the whole certificate is averaged, if it is stored so."""
    squares, ideal = certificate.squares, certificate.ideal
    if not (isinstance(squares, Averaged) and isinstance(ideal, Averaged)):
        return None
    return squares.symmetry if squares.symmetry is ideal.symmetry else None


def as_stored(certificate: Certificate) -> Certificate:
    """With only the representatives of an average. Reading those writes nothing out."""
    squares, ideal = certificate.squares, certificate.ideal
    if symmetry_of(certificate) is None:
        return certificate
    assert isinstance(squares, Averaged) and isinstance(ideal, Averaged)
    return replace(certificate, squares=squares.representatives, ideal=ideal.representatives)


def averaged(certificate: Certificate, symmetry: Symmetry | None) -> Certificate:
    """The reverse of :func:`as_stored`."""
    if symmetry is None:
        return certificate
    squares, ideal = tuple(certificate.squares), tuple(certificate.ideal)
    return replace(
        certificate, squares=Averaged(squares, symmetry), ideal=Averaged(ideal, symmetry)
    )


def without_symmetry(certificate: Certificate) -> Certificate:
    """With an average written out. In a lattice's sites, the claim falls by some rounding."""
    if (symmetry := symmetry_of(certificate)) is None:
        return certificate
    squares, ideal = tuple(certificate.squares), tuple(certificate.ideal)
    slack = certificate.energy - certificate.lower_bound
    charge = (
        writing_out_charge(squares, certificate.norb, slack) if symmetry.waves is not None else 0.0
    )
    claim = certificate.lower_bound - charge
    return replace(certificate, squares=squares, ideal=ideal, lower_bound=claim)


def describe_sector(sector: str, nelec: tuple[int, int] | None, target: Target | None) -> str:
    if sector == "fock" or nelec is None:
        states = "all states, with any number of electrons"
    elif sector == "n":
        states = f"all states with {sum(nelec)} electrons"
    else:
        alpha, beta = nelec
        states = f"all states with {alpha} alpha and {beta} beta electrons"
        if sector == "spin":
            states += f" and total spin S = {abs(alpha - beta) / 2:g}"
    if target is not None and target.irrep is not None:
        states += f", in {target.describe_irrep()}"
    if target is not None and target.root:
        states = f"the second eigenvalue (root 1) and all higher ones, among {states}"
    return states


def fingerprint(ham: Hamiltonian | Polynomials) -> tuple[float, ...]:
    """Six numbers for integrals, or one for a table of terms. See ``docs/files.md``.

    They are linear in the integrals, unlike a hash, so rounding and packing do not matter.
    """
    if isinstance(ham, Polynomials):
        position = np.arange(ham.ladders.shape[1])
        weights = np.where(ham.ladders < 0, 1.0, np.cos((position + 1.0) * (ham.ladders + 1.0)))
        total = complex(ham.coefficient @ weights.prod(axis=1))
        return (total.real + total.imag,)
    p, q = np.indices((ham.norb, ham.norb))
    weights = np.cos((p + 1.0) * (q + 1.0))
    packed = (np.where(p == q, 1, 2) * weights)[p >= q]
    odd = np.sin((p + 1.0) * (q + 1.0) * (p - q))  # sees the imaginary parts
    one_body = np.tensordot(ham.h1s.real, weights) + np.tensordot(ham.h1s.imag, odd)
    if is_sparse(ham):
        flat = weights.ravel()
        two_body = [flat @ (v.matrix @ flat) for v in sparse_eris(ham)]
        two_body *= 3 // len(two_body)
    elif ham.cderi is not None:
        two_body = [np.square(ham.cderi @ packed).sum()] * 3
    elif ham.pair_matrix is not None:
        two_body = [packed @ ham.pair_matrix @ packed] * 3
    else:
        two_body = [np.vdot(weights, np.tensordot(eri, weights)) for eri in ham.eris]
    return tuple(map(float, np.real([ham.ecore, *one_body, *two_body])))


def _spelled(polynomial: Polynomials) -> str:
    terms = zip(polynomial.coefficient.tolist(), polynomial.words())
    return " + ".join(f"{value!r} {format_word(word)}" for value, word in terms) or "0"


def _unit_and_symmetric_excitations(norb: int) -> Polynomials:
    """``1``, then ``E_pq + E_qp`` for ``p > q`` and ``E_pp``, in packed order."""
    p, q, spin = np.indices((norb, norb, 2)).reshape(3, -1)
    ladders = np.column_stack([2 * (2 * p + spin) + 1, 2 * (2 * q + spin)])
    excitations = Polynomials(norb * (norb + 1) // 2, pair(p, q), np.ones(len(p)), ladders)
    return Polynomials.concatenate([Polynomials.from_terms([{(): 1.0}]), excitations])
