"""The certificate file, as ``docs/files.md`` defines it."""

from __future__ import annotations

import math
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import h5py
import numpy as np
from scipy import sparse

from pyscf_sos.certificate import (
    Certificate,
    DensitySquares,
    IdealTerm,
    SharedBases,
    Squares,
    as_stored,
    averaged,
    symmetry_of,
)
from pyscf_sos.errors import MemoryLimitError, VerificationError, WorkLimitError
from pyscf_sos.files.hdf5_input import Reader, check_members, number, numbers, require
from pyscf_sos.files.hdf5_output import write_text, writing_hdf5
from pyscf_sos.files.molecule_group import check_charge, read_molecule, write_molecule
from pyscf_sos.files.symmetry_group import read_symmetry, write_symmetry
from pyscf_sos.files.target_group import read_inequalities, read_target, write_target
from pyscf_sos.hamiltonian import (
    Hamiltonian,
    as_spinors,
    from_sparse,
    is_sparse,
    molecule_of,
    sparse_eris,
)
from pyscf_sos.integrals.packing import pack_triangle
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier.diagnosis import mismatch
from pyscf_sos.verifier.effort import memory_limit
from pyscf_sos.verifier.wellformed import KNOWN_SECTORS, check_arrays, check_same_system

FORMAT = "pyscf-sos certificate"

#: The groups of a file, and the version that brought each.
_PARTS = {
    "squares": 1,
    "ideal": 1,
    "density": 1,
    "hamiltonian": 2,
    "cubic": 2,
    "bases": 2,
    "target": 3,
    "molecule": 3,
    "symmetry": 3,
}
_MOST_ORBITALS = 100_000
#: The axes of each kind of integrals, the copies that building them makes, and those it keeps.
_DENSE_KINDS = {"packed": (1, 4, 2), "cderi": (2, 2, 1), "full": (5, 4, 1)}


def save(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    ham = certificate.hamiltonian
    if ham is not None:
        try:
            check_same_system(certificate, ham)
        except VerificationError as error:
            raise ValueError(f"cannot store this Hamiltonian: {error}") from None
    if certificate.molecule is None:
        certificate = replace(certificate, molecule=molecule_of(ham, certificate.nelec))
    with writing_hdf5(path) as file:
        write_certificate(file, certificate)
    if ham is not None and mismatch(certificate.fingerprint, ham):
        message = f"{os.fspath(path)} stores other integrals than the certificate was made for"
        warnings.warn(message, stacklevel=3)


def write_certificate(file: h5py.Group, certificate: Certificate) -> None:
    if certificate.target is None and certificate.inequalities is not None:
        raise ValueError("cannot store inequalities without their target")
    if (symmetry := symmetry_of(certificate)) is not None:
        write_symmetry(file.create_group("symmetry"), symmetry)
        certificate = as_stored(certificate)
    write_text(file, format=FORMAT, algebra=certificate.algebra, sector=certificate.sector)
    file.attrs["norb"] = certificate.norb
    file.attrs["energy"] = float(certificate.energy)
    file.attrs["lower_bound"] = float(certificate.lower_bound)
    if certificate.nelec is not None:
        file.attrs["nelec"] = certificate.nelec
    if certificate.fingerprint and np.isfinite(certificate.fingerprint).all():
        file.attrs["fingerprint"] = np.array(certificate.fingerprint, dtype=float)
    _write_blocks(file, "squares", [b for b in certificate.squares if not b.with_adjoints])
    if cubic := [block for block in certificate.squares if block.with_adjoints]:
        _write_blocks(file, "cubic", cubic)
    ideal = file.create_group("ideal")
    for k, term in enumerate(certificate.ideal):
        group = ideal.create_group(str(k))
        _write_table(group.create_group("multiplier"), term.multiplier)
        if isinstance(term.constraint, str):
            write_text(group, constraint=term.constraint)
        else:
            write_text(group, constraint="custom")
            _write_table(group.create_group("operator"), term.constraint)
    if (density := certificate.density) is not None:
        group = file.create_group("density")
        group.update(vectors=density.vectors, centres=density.centres, shift=density.shift)
        group.attrs["shift_constant"] = float(density.shift_constant)
        if (bases := density.bases) is not None:
            file.create_group("bases").update(orbitals=bases.orbitals, weights=bases.weights)
    if certificate.target is not None:
        write_target(file.create_group("target"), certificate.target, certificate.inequalities)
    if certificate.hamiltonian is not None:
        write_hamiltonian(file.create_group("hamiltonian"), certificate.hamiltonian)
    if certificate.molecule is not None:
        write_molecule(file.create_group("molecule"), certificate.molecule)
    # The lowest version that has these parts lets older readers open the file.
    least = _PARTS["symmetry"] if has_new_kinds(file) else 1
    file.attrs["version"] = max(least, *(_PARTS[part] for part in file))


def has_new_kinds(group: h5py.Group) -> bool:
    """Whether it has complex numbers, spinors or sparse integrals, as older versions do not."""

    def is_new(name: str, member: h5py.HLObject) -> bool | None:
        if isinstance(member, h5py.Dataset):
            return member.dtype.kind == "c" or None
        return "spinors" in member.attrs or name.endswith("two_body") or None

    return bool(group.visititems(is_new))


def _write_blocks(file: h5py.Group, name: str, blocks: list[Squares]) -> None:
    parent = file.create_group(name)
    for k, squares in enumerate(blocks):
        group = parent.create_group(str(k))
        write_text(group, name=squares.name)
        group["factor"] = squares.factor
        components = group.create_group("components")
        for c, component in enumerate(squares.components):
            _write_table(components.create_group(str(c)), component)


def write_hamiltonian(group: h5py.Group, ham: Hamiltonian | Polynomials) -> None:
    if isinstance(ham, Polynomials):
        write_text(group, kind="terms")
        _write_table(group, ham)
        return
    group.attrs["ecore"] = float(ham.ecore)
    if ham.nelec is not None:
        group.attrs["nelec"] = ham.nelec
    if ham.spinors:
        group.attrs["spinors"] = 1
    group["h1"] = ham.h1.reshape(-1, ham.norb, ham.norb)
    if is_sparse(ham):
        write_text(group, kind="sparse")
        blocks = group.create_group("two_body")
        for k, tensor in enumerate(sparse_eris(ham)):
            matrix = tensor.matrix
            own = blocks.create_group(str(k))
            own.update(starts=matrix.indptr, columns=matrix.indices, values=matrix.data)
        return
    if ham.cderi is not None:
        kind, two_body = "cderi", ham.cderi
    elif ham.pair_matrix is not None:
        kind, two_body = "packed", pack_triangle(ham.pair_matrix)
    else:
        kind, two_body = "full", ham.eri.reshape(-1, *[ham.norb] * 4)
    write_text(group, kind=kind)
    group["two_body"] = two_body


def _write_table(group: h5py.Group, table: Polynomials) -> None:
    group.update(owner=table.owner, coefficient=table.coefficient, ladders=table.ladders)


def load(path: str | os.PathLike[str], max_memory: float | None = None) -> Certificate:
    with opened(path, max_memory) as (loader, file):
        return loader.certificate(file)


@contextmanager
def opened(
    path: str | os.PathLike[str], max_memory: float | None, max_work: float = math.inf
) -> Iterator[tuple[Loader, h5py.File]]:
    """Yield a file and its loader. Whatever is wrong with it becomes an error that names it."""
    name = os.fspath(path)
    with open(name, "rb") as raw:  # a missing file then gets Python's plain message
        size = os.fstat(raw.fileno()).st_size
    if not h5py.is_hdf5(name):
        raise ValueError(f"{name} is not a pyscf-sos certificate: it is no HDF5 file")
    loader = Loader(size, memory_limit(max_memory), max_work)
    try:
        with h5py.File(name, "r") as file:
            yield loader, file
    except (MemoryLimitError, WorkLimitError) as error:
        raise type(error)(f"{name}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (OSError, KeyError, RuntimeError, TypeError, OverflowError, zlib.error) as error:
        raise ValueError(f"{name} is truncated or damaged ({error})") from None


class Loader(Reader):
    """Has a method for each part of the file."""

    def certificate(self, file: h5py.Group) -> Certificate:
        parts = self.known_parts(file, FORMAT, _PARTS)
        require("density" in parts or "bases" not in parts, "it has bases but no density")
        norb, sector = number(file, "norb", int), self.text(file, "sector")
        require(1 <= norb <= _MOST_ORBITALS, f"norb is {norb}")
        require(sector in KNOWN_SECTORS, f"unknown sector {sector!r}")
        nelec = numbers(file, "nelec", int) if "nelec" in file.attrs else None
        if nelec is not None or sector not in ("fock", "custom"):
            fits = nelec is not None and len(nelec) == 2 and 0 <= min(nelec) <= max(nelec) <= norb
            require(fits, f"nelec is {nelec} in sector {sector} of {norb} orbitals")
        certificate = Certificate(
            algebra=self.text(file, "algebra"),
            sector=sector,
            nelec=nelec,
            norb=norb,
            energy=number(file, "energy", float),
            lower_bound=number(file, "lower_bound", float),
            squares=tuple(
                self._squares(group, with_adjoints=part == "cubic")
                for part in ("squares", *parts & {"cubic"})
                for group in self.numbered(file, part)
            ),
            ideal=tuple(map(self._ideal_term, self.numbered(file, "ideal"))),
            density=self._density(file) if "density" in parts else None,
            fingerprint=numbers(file, "fingerprint", float) if "fingerprint" in file.attrs else (),
            hamiltonian=self.hamiltonian(file, "hamiltonian", norb)
            if "hamiltonian" in parts
            else None,
        )
        if "target" in parts:
            group = self.group(file, "target")
            target, inequalities = read_target(self, group), read_inequalities(self, group)
            certificate = replace(certificate, target=target, inequalities=inequalities)
        if "symmetry" in parts:
            certificate = averaged(certificate, read_symmetry(self, self.group(file, "symmetry")))
        check_arrays(certificate)
        if certificate.hamiltonian is not None:
            check_same_system(certificate, certificate.hamiltonian)
        return self._with_molecule(certificate, file) if "molecule" in parts else certificate

    def _with_molecule(self, certificate: Certificate, file: h5py.Group) -> Certificate:
        molecule = read_molecule(self, self.group(file, "molecule"), certificate.norb)
        check_charge(molecule, certificate.nelec)
        if isinstance(ham := certificate.hamiltonian, Hamiltonian):
            # A bound for any number of electrons may be stored with the integrals of an ion.
            ham.molecule = molecule.for_electrons(sum(ham.nelec)) if ham.nelec else molecule
        return replace(certificate, molecule=molecule)

    def _squares(self, group: h5py.Group, with_adjoints: bool) -> Squares:
        factor = self.array(group, "factor", complex, 2)
        count = factor.shape[1]
        # A factor without rows takes no space, however wide. Its Gram matrix would.
        elements = max(count if with_adjoints else count**2, len(factor))
        fits = 8 * elements <= 1e6 * memory_limit(None)
        require(fits, f"{group.name}/factor has the shape {factor.shape}, too large to verify")
        components = tuple(self._table(g, count) for g in self.numbered(group, "components"))
        return Squares(self.text(group, "name"), factor, components, with_adjoints)

    def _ideal_term(self, group: h5py.Group) -> IdealTerm:
        multiplier = self._table(self.group(group, "multiplier"), 1)
        name = self.text(group, "constraint")
        if name == "custom":
            return IdealTerm(self._table(self.group(group, "operator"), 1), multiplier)
        require(name in ("N", "Na", "Nb", "S+", "S-"), f"unknown constraint {name!r}")
        return IdealTerm(name, multiplier)

    def _density(self, file: h5py.Group) -> DensitySquares:
        group = self.group(file, "density")
        return DensitySquares(
            vectors=self.array(group, "vectors", float, 2),
            centres=self.array(group, "centres", float, 1),
            shift=self.array(group, "shift", float, 1),
            shift_constant=number(group, "shift_constant", float),
            bases=self._bases(self.group(file, "bases")) if "bases" in file else None,
        )

    def _bases(self, group: h5py.Group) -> SharedBases:
        return SharedBases(
            orbitals=self.array(group, "orbitals", float, 3),
            weights=self.array(group, "weights", float, 3),
        )

    def hamiltonian(self, file: h5py.Group, name: str, norb: int) -> Hamiltonian | Polynomials:
        group = self.group(file, name)
        kind = self.text(group, "kind")
        if kind == "terms":
            return self._table(group, 1)
        require(kind in (*_DENSE_KINDS, "sparse"), f"unknown kind of Hamiltonian {kind!r}")
        if "spinors" not in group.attrs:
            return self._integrals(group, kind, norb)
        require(number(group, "spinors", int) == 1, f"attribute 'spinors' of {group.name} is not 1")
        ham = self._integrals(group, kind, 2 * norb)
        return as_spinors(ham, ham.nelec)

    def _integrals(self, group: h5py.Group, kind: str, norb: int) -> Hamiltonian:
        h1 = self.array(group, "h1", complex, 3, copies=3)
        complaint = f"the stored integrals do not have the shapes of {norb} orbitals"
        require(h1.shape in ((1, norb, norb), (2, norb, norb)), complaint)
        h1, ecore = h1[0] if len(h1) == 1 else h1, number(group, "ecore", float)
        nelec = numbers(group, "nelec", int) if "nelec" in group.attrs else None
        if kind == "sparse":
            require(len(self.group(group, "two_body")) in (1, 3), complaint)
            tensors = [self._sparse(own, norb) for own in self.numbered(group, "two_body")]
            return from_sparse(h1, tensors, ecore, nelec)
        two_body = self.array(
            group, "two_body", complex if kind == "full" else float, *_DENSE_KINDS[kind]
        )
        pairs = norb * (norb + 1) // 2
        shapes: dict[str, list[tuple[int, ...]]] = {
            "packed": [(pairs * (pairs + 1) // 2,)],
            "cderi": [(len(two_body), pairs)],
            "full": [(spins, norb, norb, norb, norb) for spins in (1, 3)],
        }
        require(two_body.shape in shapes[kind], complaint)
        if kind == "full" and len(two_body) == 1:
            two_body = two_body[0]
        build = Hamiltonian.from_cderi if kind == "cderi" else Hamiltonian
        return build(h1, two_body, ecore, nelec)

    def _sparse(self, group: h5py.Group, norb: int) -> SparseTensor:
        check_members(group, {"starts", "columns", "values"})
        starts, columns = (self.array(group, name, int, 1, 3) for name in ("starts", "columns"))
        values = self.array(group, "values", complex, 1, copies=10)
        fits = len(starts) == norb**2 + 1 and starts[0] == 0 and (np.diff(starts) >= 0).all()
        fits = fits and starts[-1] == len(columns) == len(values) and norb**2 < 2**31
        fits = fits and 0 <= columns.min(initial=0) <= columns.max(initial=0) < norb**2
        require(bool(fits), f"{group.name} is no sparse matrix over the pairs of {norb} orbitals")
        parts = values, columns.astype(np.int32), starts.astype(np.int32)
        matrix = sparse.csr_array(parts, (norb**2,) * 2)
        require(matrix.has_canonical_format, f"the columns of {group.name} do not rise in each row")
        return SparseTensor(norb, matrix)

    def integrals(self, file: h5py.Group, name: str, norb: int) -> Hamiltonian:
        found = self.hamiltonian(file, name, norb)
        require(isinstance(found, Hamiltonian), f"{file[name].name} is a table of terms")
        assert isinstance(found, Hamiltonian)
        return found

    def _table(self, group: h5py.Group, count: int) -> Polynomials:
        return Polynomials(
            count=count,
            owner=self.array(group, "owner", int, 1),
            ladders=self.array(group, "ladders", int, 2).astype(np.int32),
            coefficient=self.array(group, "coefficient", complex, 1),
        )

    def kind(self, file: h5py.Group) -> str:
        known = "format" in file.attrs
        return self.text(file, "format") if known else "an HDF5 file of another kind"

    def known_parts(self, file: h5py.Group, kind: str, since: dict[str, int]) -> set[str]:
        """The members of a file of this kind. ``since`` has the version that brought each."""
        if (found := self.kind(file)) != kind:
            raise ValueError(f"this is not a {kind}, but {found!r}")
        version, newest = number(file, "version", int), max(since.values())
        if version > newest:
            raise ValueError(
                f"format version {version} is newer than version {newest}, which this "
                "pyscf-sos reads; upgrade it"
            )
        require(version >= 1, f"there is no format version {version}")
        parts = set(file)
        unknown = sorted(str(part) for part in parts if since.get(part, np.inf) > version)
        require(not unknown, f"it has the unknown parts {unknown[:5]}")
        return parts
