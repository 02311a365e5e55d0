"""The electronic Hamiltonian, checked once where it enters."""

from __future__ import annotations

import copy
import numbers
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyscf_sos.errors import RepresentationError
from pyscf_sos.integrals import arrays, permutations
from pyscf_sos.integrals.frozen_core import core_and_active, frozen, restricted
from pyscf_sos.integrals.index_order import IndexOrderWarning, order_report
from pyscf_sos.integrals.irreps import Irreps, are_obeyed, irrep_ids
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.integrals.momenta import integrals_by_momentum
from pyscf_sos.integrals.packing import four_index
from pyscf_sos.integrals.rounding import SLIGHT, largest
from pyscf_sos.integrals.sparse import SparseTensor, check_room
from pyscf_sos.typing import Array


class Hamiltonian:
    """A Hermitian two-body Hamiltonian in orthonormal orbitals, real or complex.

    ``H = ecore + Σ h1[p,q] a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ``

    Args:
        h1: ``(n, n)``, or ``(2, n, n)`` for α and β.
        eri: ``(pq|rs)`` in any PySCF packing, or three such arrays for αα, αβ and ββ. Complex
            ones are unpacked.
        ecore: a constant.
        nelec: ``(nα, nβ)``, or a total, which stands for the lowest spin. Only sector ``fock``
            can do without.

    Attributes:
        norb: the number of spatial orbitals, or of spinors.
        spin_dependent: whether α and β have different integrals.
        is_complex: whether any integral has an imaginary part.
        spinors: whether each orbital holds only one electron, as after :meth:`from_spinors`.
        cderi: the three-index factors given to :meth:`from_cderi`, or ``None``.
        orbsym: PySCF's irrep id of each orbital in D2h or a subgroup, so that a product of irreps
            is their XOR, or ``None`` if they are not known.
        molecule: the atoms, basis and orbitals that the integrals came from, or ``None``.
    """

    orbsym: Array | None = None
    molecule: Molecule | None = None
    spinors = False
    #: As in ``Irreps``.
    _group: str | None = None
    _point_group: str | None = None
    #: The label that a file gave each id.
    _file_labels: tuple[int, ...] = ()
    #: The electrons for which a file named an irrep, and that irrep.
    _target: tuple[tuple[int, int], int] | None = None

    def __init__(self, h1: Any, eri: Any, ecore: float = 0.0, nelec: Any = None) -> None:
        self._set_integrals(h1, eri, ecore, nelec, check_order=True)

    @classmethod
    def from_cderi(cls, h1: Any, cderi: Any, ecore: float = 0.0, nelec: Any = None) -> Hamiltonian:
        """Take ``(pq|rs) = Σ_L cderi[L,pq] cderi[L,rs]``, as density fitting gives it.

        ``cderi`` is ``(naux, n, n)`` or packed, ``(naux, n (n + 1) / 2)``. The ``spin-free``
        algebra and its verifier then never form a four-index array.
        """
        self = cls.__new__(cls)
        h, doubts = arrays.one_body_array(h1), list[str]()
        factors = arrays.factor_array(cderi, h.shape[-1])
        self._set_one_body(h, ecore, nelec, max(largest(h), largest(factors) * largest(factors)))
        self.cderi, self._eri = permutations.packed_factors(factors, doubts), []
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return self

    @classmethod
    def from_momenta(
        cls,
        h1: Any,
        eri: Any,
        momenta: Any,
        ecore: float = 0.0,
        nelec: Any = None,
        *,
        mesh: Any = None,
    ) -> Hamiltonian:
        """Take integrals that conserve momentum, and never form a four-index array of them.

        Band ``m`` of momentum ``k`` is the orbital ``k · bands + m``.

        Args:
            h1: ``(nk, bands, bands)``, or ``(nk,)`` for one band.
            eri: ``eri[k1, k2, k3]`` has ``(k1 k2|k3 k4)`` for ``k4 = k1 − k2 + k3``, as a number or
                over four bands. Where ``k4`` is not in the list, it is not read.
            momenta: ``(nk, d)`` whole numbers.
            mesh: the period of each axis, as for a lattice. Without it, or with 0, there is none.
        """
        h, tensor = integrals_by_momentum(h1, eri, momenta, mesh)
        return from_sparse(h, [tensor], ecore, nelec)

    @classmethod
    def from_spinors(
        cls, h1: Any, eri: Any, ecore: float = 0.0, nelec: int | None = None
    ) -> Hamiltonian:
        """Take integrals over spin orbitals that may mix α and β, as those of GHF or Dirac-Fock do.

        ``H = ecore + Σ h1[p,q] a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q``. Spinor ``p`` is mode
        ``p`` of a certificate. The sectors are ``n`` and ``fock``, and ``nelec`` reads ``(N, 0)``.
        """
        return as_spinors(cls(h1, eri, ecore), nelec)

    @classmethod
    def from_fcidump(
        cls,
        path: str | os.PathLike[str],
        nelec: Any = None,
        *,
        spin: int | None = None,
        symmetry: int | None = None,
        spin_orbitals: bool | None = None,
        max_memory: float | None = None,
    ) -> Hamiltonian:
        """Read a restricted or unrestricted FCIDUMP or ``fort.55`` file, which may be compressed.

        A damaged or ambiguous file raises a ``ValueError`` that names the line, and one that
        looks cut short gets a warning.

        Args:
            path: the file, or ``"-"`` for standard input.
            nelec: replaces the header's ``NELEC`` and ``MS2``.
            spin: ``nα − nβ``, which replaces the header's ``MS2``.
            symmetry: 8 if ``(ij|kl) = (ji|kl)``, or else 4. By default the listing decides.
            spin_orbitals: whether ``NORB`` and the indices count spin orbitals, whatever a ``UHF``
                flag says. Those that mix α and β are spinors. By default the integrals decide.
            max_memory: a limit in MB on the memory for reading; by default the machine's memory.
        """
        from pyscf_sos.fcidump import read  # which loads PySCF

        found = read(
            path,
            nelec=nelec,
            spin=spin,
            symmetry=symmetry,
            spin_orbitals=spin_orbitals,
            max_memory=max_memory,
        )
        self = cls.__new__(cls)
        nelec = None if found.spinors else found.nelec
        self._set_integrals(found.h1, found.eri, found.ecore, nelec, not found.verbatim)
        if found.spinors:
            return as_spinors(self, found.nelec)
        for irreps in found.irreps:
            if labelled(self, irreps).orbsym is not None:
                self._file_labels = irreps.numbers
                break
        return self

    def to_fcidump(self, path: str | os.PathLike[str]) -> None:
        """Write a file from which :meth:`from_fcidump` gets the same integrals, to the last bit.

        Factors are multiplied out. ``ORBSYM`` is ``orbsym`` if the integrals obey that, and
        otherwise their own sign symmetries. The file is replaced atomically.
        """
        from pyscf_sos.fcidump import write

        h1 = self.h1.reshape(-1, self.norb, self.norb)
        irreps = None
        if self.orbsym is not None:
            ids = irrep_ids(self.orbsym, self.norb)
            groups = {"group": self._group, "point_group": self._point_group}
            irreps = Irreps(ids=ids, target=self._target_irrep(), **groups)
        about: dict[str, Any] = {"ecore": self.ecore, "nelec": self.nelec, "spinors": self.spinors}
        write(path, h1=h1, eri=self._blocks(), irreps=irreps, **about)

    def active_space(self, core: Any = 0, active: Any = None) -> Hamiltonian:
        """The Hamiltonian of some orbitals, with others full and the rest empty.

        Args:
            core: the full orbitals, as indices or as the number of the first ones.
            active: likewise, among the others; by default all of them.
        """
        core, active = core_and_active(self.norb, core, active)
        if self.spinors:
            return self._active_spinors(core, active)
        nelec = self.nelec and (self.nelec[0] - len(core), self.nelec[1] - len(core))
        if nelec and not 0 <= min(nelec) <= max(nelec) <= len(active):
            raise ValueError(
                f"{len(core)} core orbitals leave {nelec[0]} alpha and {nelec[1]} beta electrons, "
                f"which {len(active)} active orbitals cannot hold"
            )
        used = np.append(core, active)
        blocks = [restricted(block, used) for block in self._blocks()]
        energy, h1s, blocks = frozen(self.h1s[:, used][:, :, used], blocks, len(core))
        h1 = h1s if self.spin_dependent else h1s[0]
        ham = Hamiltonian(h1, blocks if len(blocks) == 3 else blocks[0], self.ecore + energy, nelec)
        if self.molecule is not None:
            ham.molecule = self.molecule.active_space(core, active)
        if self.orbsym is not None:
            ham.orbsym, ham._group = irrep_ids(self.orbsym, self.norb)[active], self._group
            ham._point_group, ham._file_labels = self._point_group, self._file_labels
            if nelec and (irrep := self._target_irrep()) is not None:
                ham._target = nelec, irrep
        return ham

    def _active_spinors(self, core: Array, active: Array) -> Hamiltonian:
        used = np.append(core, active)
        h1, eri = self.h1[np.ix_(used, used)], restricted(self._blocks()[0], used)
        energy, h1s, blocks = frozen(np.array([h1, 0 * h1]), [eri, *[0 * eri] * 2], len(core))
        nelec = None if self.nelec is None else self.nelec[0] - len(core)
        return Hamiltonian.from_spinors(h1s[0], blocks[0], self.ecore + energy, nelec)

    def _target_irrep(self) -> int | None:
        return self._target[1] if self._target and self._target[0] == self.nelec else None

    def _set_integrals(self, h1: Any, eri: Any, ecore: Any, nelec: Any, check_order: bool) -> None:
        h, doubts = arrays.one_body_array(h1), list[str]()
        given = arrays.two_body_arrays(eri, h.shape[-1])
        overall = largest(h, *given.values())
        self._set_one_body(h, ecore, nelec, overall)
        blocks: list[Array] = []
        for name in list(given):
            blocks.append(permutations.symmetric_two_body(given.pop(name), name, overall, doubts))
            # In another order the αβ block is refused, so the warning must come before it.
            if check_order and len(blocks) == 1 and (report := order_report(blocks[0], name)):
                warnings.warn(report, IndexOrderWarning, stacklevel=3)
        same = all(np.array_equal(blocks[0], block) for block in blocks[1:])
        self._eri: list[Any] = blocks[:1] if same else blocks
        self.cderi: Array | None = None
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)

    def _set_one_body(self, h: Array, ecore: Any, nelec: Any, overall: float) -> None:
        self.norb: int = h.shape[-1]
        h = permutations.hermitian_one_body(h, overall)
        self.h1: Array = h[0] if np.array_equal(h[0], h[-1]) else h
        constant = arrays.number_array(ecore, "ecore")
        if constant.size != 1:
            raise ValueError(f"ecore has shape {constant.shape}; expected one number")
        if abs((value := constant.item()).imag) > SLIGHT * max(overall, abs(value.real)):
            raise ValueError(f"ecore is complex, {value}, so the Hamiltonian is not Hermitian")
        self.ecore = float(value.real)
        self.nelec = None if nelec is None else electron_pair(nelec, self.norb)

    @property
    def spin_dependent(self) -> bool:
        return self.h1.ndim == 3 or len(self._eri) == 3

    @property
    def is_complex(self) -> bool:
        return any(map(np.iscomplexobj, (self.h1, *self._eri)))

    @property
    def h1s(self) -> Array:
        """The one-body integrals of α and β, ``(2, n, n)``."""
        return np.broadcast_to(self.h1, (2, self.norb, self.norb))

    @property
    def eri(self) -> Array:
        """``(pq|rs)`` unpacked: ``(n, n, n, n)``, or ``(3, n, n, n, n)`` if it depends on spin."""
        blocks = self.eris
        return np.stack(blocks) if len(self._eri) == 3 else blocks[0]

    @property
    def eris(self) -> tuple[Array, Array, Array]:
        """The αα, αβ and ββ integrals, each ``(n, n, n, n)``. Unpacks on every access."""
        check_room(8.0 * self.norb**4, f"the integrals of {self.norb} orbitals as a dense array")
        full = list(map(four_index, self._blocks()))
        return full[0], full[len(full) // 2], full[-1]

    def _blocks(self) -> list[Array]:
        if is_sparse(self):
            return [tensor.block for tensor in self._eri]
        return self._eri if self.cderi is None else [self.cderi.T @ self.cderi]

    @property
    def pair_matrix(self) -> Array | None:
        """``(pq|rs)`` over ``p ≥ q`` and ``r ≥ s``, if stored with no spin and 8-fold symmetry."""
        if len(self._eri) != 1:
            return None
        if is_sparse(self):
            return self._eri[0].block if self._eri[0].is_eight_fold else None
        return self._eri[0] if self._eri[0].ndim == 2 else None

    def __repr__(self) -> str:
        if self.spinors:
            electrons = self.nelec and sum(self.nelec)
            return f"Hamiltonian({self.norb} spinors, nelec={electrons}, ecore={self.ecore})"
        return f"Hamiltonian(norb={self.norb}, nelec={self.nelec}, ecore={self.ecore})"


def assembled(
    h1: Array,
    two_body: Sequence[Array | SparseTensor] = (),
    *,
    cderi: Array | None = None,
    ecore: float = 0.0,
    nelec: tuple[int, int] | None = None,
) -> Hamiltonian:
    """A Hamiltonian that holds the package's own arrays as they are, unchecked and unaveraged."""
    ham = Hamiltonian.__new__(Hamiltonian)
    ham.norb, ham.h1, ham.ecore, ham.nelec = h1.shape[-1], h1, ecore, nelec
    ham._eri, ham.cderi = list(two_body), cderi
    return ham


def with_integrals(
    ham: Hamiltonian, h1: Array, two_body: Sequence[Array | SparseTensor], ecore: float
) -> Hamiltonian:
    """Another such operator on the states of ``ham``."""
    other = assembled(h1, two_body, ecore=ecore, nelec=ham.nelec)
    other.spinors = ham.spinors
    return other


def as_spinors(ham: Hamiltonian, nelec: Any) -> Hamiltonian:
    """Make the orbitals of ``ham`` spinors. To the solvers, those are orbitals with only α spin."""
    if ham.spin_dependent:
        raise ValueError("spinors have one h1 and one eri, and none for each spin")
    if ham.norb % 2:
        raise ValueError(f"spinors come in pairs, and there are {ham.norb}")
    ham.spinors = True
    ham.nelec = None if nelec is None else electrons_for(ham, nelec)
    return ham


def electrons_for(ham: Hamiltonian, nelec: Any) -> tuple[int, int]:
    """Check an electron count, and return it as ``ham.nelec`` has it."""
    if not ham.spinors:
        return electron_pair(nelec, ham.norb)
    try:
        total = sum(electron_pair(nelec, ham.norb))
    except ValueError:
        total = -1
    if not 0 <= total <= ham.norb:
        raise ValueError(f"nelec={nelec!r} is impossible in {ham.norb} spinors")
    return total, 0


def spatial_count(ham: Hamiltonian) -> int:
    """The ``norb`` of its certificates, which count modes in pairs."""
    return ham.norb // 2 if ham.spinors else ham.norb


def refuse_unless_plain(ham: object, what: str, remedy: str = "") -> None:
    """For what has only real integrals of spatial orbitals."""
    if isinstance(ham, Hamiltonian) and (ham.is_complex or ham.spinors):
        kind = "over spinors" if ham.spinors else "complex"
        raise RepresentationError(
            f"{what} needs real integrals of spatial orbitals, and these are {kind}"
            + (f". {remedy}" if remedy else "")
        )


def from_sparse(h1: Any, tensors: Sequence[SparseTensor], ecore: Any, nelec: Any) -> Hamiltonian:
    """Checked like any other, from one tensor or from those of αα, αβ and ββ."""
    ham, h, doubts = Hamiltonian.__new__(Hamiltonian), arrays.one_body_array(h1), list[str]()
    overall = largest(h, *(tensor.values for tensor in tensors))
    ham._set_one_body(h, ecore, nelec, overall)
    names = arrays.SPIN_BLOCKS if len(tensors) == 3 else ("eri",)
    blocks = [permutations.symmetric_sparse(v, k, overall, doubts) for v, k in zip(tensors, names)]
    ham._eri, ham.cderi = blocks[:1] if all(map(blocks[0].equals, blocks)) else blocks, None
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return ham


def is_sparse(ham: object) -> bool:
    """Whether only the nonzero integrals are stored. ``eris`` and ``pair_matrix`` are then dear."""
    return isinstance(ham, Hamiltonian) and any(isinstance(v, SparseTensor) for v in ham._eri)


def sparse_eris(ham: Hamiltonian) -> list[SparseTensor]:
    """Those of αα, αβ and ββ, or one if they are the same."""
    if ham.cderi is not None and not ham.cderi.any():  # as for a one-body operator
        return [SparseTensor.of(ham.norb, np.zeros((4, 0)), np.zeros(0))]
    stored = ham._eri if is_sparse(ham) else ham._blocks()
    return [SparseTensor.from_block(block, ham.norb) for block in stored]


def as_sparse(ham: Hamiltonian) -> Hamiltonian:
    return with_integrals(ham, ham.h1, sparse_eris(ham), ham.ecore)


def eris_as_stored(ham: Hamiltonian, as_sparse: bool = False) -> tuple[Any, Any, Any]:
    """Like ``ham.eris``, but sparse tensors stay such."""
    if not (as_sparse or is_sparse(ham)):
        return ham.eris
    tensors = sparse_eris(ham)
    return tensors[0], tensors[len(tensors) // 2], tensors[-1]


def labelled(ham: Hamiltonian, irreps: Irreps | None) -> Hamiltonian:
    """Give ``ham`` these irreps, unless its integrals break them. Factors are not checked."""
    if irreps is not None and are_obeyed(irreps.ids, ham.h1s, ham._blocks() if ham._eri else []):
        ham.orbsym, ham._group, ham._point_group = irreps.ids, irreps.group, irreps.point_group
        if ham.nelec and irreps.target is not None:
            ham._target = ham.nelec, irreps.target
    return ham


def molecule_of(ham: object, nelec: Sequence[int] | None) -> Molecule | None:
    """The molecule behind ``ham`` if it has one, charged for ``nelec`` or its own electrons."""
    if not isinstance(ham, Hamiltonian) or ham.molecule is None:
        return None
    nelec = ham.nelec if nelec is None else nelec
    return ham.molecule if nelec is None else ham.molecule.for_electrons(sum(map(int, nelec)))


def as_operator(operator: Any, norb: int) -> Hamiltonian:
    """An operator on ``norb`` orbitals, from a ``Hamiltonian`` or an array of its integrals."""
    if not isinstance(operator, Hamiltonian):
        array, n = arrays.number_array(operator, "the operator"), norb
        shapes = [(n, n), (2, n, n), (n, n, n, n), (3, n, n, n, n)]
        if array.shape not in shapes:
            raise ValueError(
                f"the operator has shape {array.shape}; on {n} orbitals a one-body operator has "
                f"{shapes[0]} or {shapes[1]}, and a two-body one {shapes[2]} or {shapes[3]}"
            )
        try:
            if array.ndim > 3:
                return Hamiltonian(np.zeros((n, n)), array)
            return Hamiltonian.from_cderi(array, np.zeros((1, n * (n + 1) // 2)))
        except ValueError as error:
            raise ValueError(f"in the operator, {error}") from None
    if operator.norb != norb:
        raise ValueError(f"the operator acts on {operator.norb} orbitals, not on {norb}")
    return operator


def operator_beside(ham: Hamiltonian, operator: Any) -> Hamiltonian:
    """The same for the orbitals of ``ham``, which may be spinors."""
    found = as_operator(operator, ham.norb)
    if found.spinors and not ham.spinors:
        raise ValueError("the operator acts on spinors, and the Hamiltonian on spatial orbitals")
    return as_spinors(copy.copy(found), None) if ham.spinors and not found.spinors else found


def distinct_eris(ham: Hamiltonian) -> list[Array]:
    """The two-body arrays of αα, αβ and ββ, or one if they are the same."""
    return list(ham.eris[: 3 if ham.spin_dependent else 1])


def electron_pair(nelec: Any, norb: int) -> tuple[int, int]:
    """Check an electron count, and return it as ``(nα, nβ)``."""
    counts = list(nelec) if np.ndim(nelec) == 1 else [nelec]
    whole = all(isinstance(x, numbers.Real) and float(x).is_integer() for x in counts)
    if not whole or (np.ndim(nelec) == 1 and len(counts) != 2):
        raise ValueError(f"nelec must be a whole number of electrons or a pair, not {nelec!r}")
    total = int(sum(counts))
    alpha = int(counts[0]) if len(counts) == 2 else (total + 1) // 2
    if not (0 <= alpha <= norb and 0 <= total - alpha <= norb):
        raise ValueError(
            f"nelec={nelec!r} is impossible: {norb} orbitals hold 0 to {norb} of each spin"
        )
    return alpha, total - alpha
