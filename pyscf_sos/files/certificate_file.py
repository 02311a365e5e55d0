"""The certificate file, as ``docs/files.md`` defines it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from pyscf_sos.certificate import Certificate, DensitySquares, IdealTerm, Squares
from pyscf_sos.files.atomic import replacing
from pyscf_sos.pipeline.memory import physical_megabytes
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.blocks import SECTORS
from pyscf_sos.typing import Array
from pyscf_sos.verifier.wellformed import check_arrays

FORMAT = "pyscf-sos certificate"
VERSION = 1

_MOST_ORBITALS = 100_000
#: Deflate cannot shrink data by more than about this factor.
_BEST_COMPRESSION = 1100
_BUILT_IN_FILTERS = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)
_KINDS = {float: ("f", "floating-point numbers"), int: ("iu", "integers")}


def save(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    # From format 1.8 on, HDF5 keeps checksums of its own structures.
    with replacing(path) as temporary, h5py.File(temporary, "w", libver=("v108", "v108")) as file:
        _write_text(file, format=FORMAT, algebra=certificate.algebra, sector=certificate.sector)
        file.attrs.update(version=VERSION, norb=certificate.norb)
        file.attrs["energy"] = float(certificate.energy)
        file.attrs["lower_bound"] = float(certificate.lower_bound)
        if certificate.nelec is not None:
            file.attrs["nelec"] = certificate.nelec
        if certificate.fingerprint:
            file.attrs["fingerprint"] = np.array(certificate.fingerprint, dtype=float)
        blocks, ideal = file.create_group("squares"), file.create_group("ideal")
        for k, squares in enumerate(certificate.squares):
            group = blocks.create_group(str(k))
            _write_text(group, name=squares.name)
            group["factor"] = squares.factor
            components = group.create_group("components")
            for c, component in enumerate(squares.components):
                _write_table(components.create_group(str(c)), component)
        for k, term in enumerate(certificate.ideal):
            group = ideal.create_group(str(k))
            _write_table(group.create_group("multiplier"), term.multiplier)
            if isinstance(term.constraint, str):
                _write_text(group, constraint=term.constraint)
            else:
                _write_text(group, constraint="custom")
                _write_table(group.create_group("operator"), term.constraint)
        if (density := certificate.density) is not None:
            group = file.create_group("density")
            group.update(vectors=density.vectors, centres=density.centres, shift=density.shift)
            group.attrs["shift_constant"] = float(density.shift_constant)


def _write_text(group: h5py.Group, **texts: str) -> None:
    # Strings of variable length would live in a heap that has no checksum.
    for name, text in texts.items():
        group.attrs[name] = np.bytes_(text.encode())


def _write_table(group: h5py.Group, table: Polynomials) -> None:
    group.update(owner=table.owner, coefficient=table.coefficient, ladders=table.ladders)


def load(path: str | os.PathLike[str]) -> Certificate:
    name = os.fspath(path)
    with open(name, "rb") as raw:  # a missing file then gets Python's plain message
        size = os.fstat(raw.fileno()).st_size
    if not h5py.is_hdf5(name):
        raise ValueError(f"{name} is not a pyscf-sos certificate: it is no HDF5 file")
    try:
        with h5py.File(name, "r") as file:
            certificate = _Loader(size).certificate(file)
        check_arrays(certificate)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise ValueError(f"{name} is truncated or damaged ({error})") from None
    return certificate


class _Loader:
    """Reads a stranger's file: nothing outside it, and no more data than it can hold."""

    def __init__(self, size: int) -> None:
        self._memory = 1e6 * physical_megabytes()
        self._budget = min(_BEST_COMPRESSION * size, self._memory)

    def certificate(self, file: h5py.File) -> Certificate:
        kind = _text(file, "format") if "format" in file.attrs else "an HDF5 file of another kind"
        if kind != FORMAT:
            raise ValueError(f"this is not a pyscf-sos certificate, but {kind!r}")
        version = _number(file, "version", int)
        if version > VERSION:
            raise ValueError(
                f"format version {version} is newer than version {VERSION}, which this "
                "pyscf-sos reads; upgrade it"
            )
        _require(version == VERSION, f"there is no format version {version}")
        unknown = sorted(set(file) - {"squares", "ideal", "density"})
        _require(not unknown, f"it has the unknown parts {unknown[:5]}")
        norb, sector = _number(file, "norb", int), _text(file, "sector")
        _require(1 <= norb <= _MOST_ORBITALS, f"norb is {norb}")
        _require(sector in (*SECTORS, "custom"), f"unknown sector {sector!r}")
        nelec = _numbers(file, "nelec", int) if "nelec" in file.attrs else None
        if nelec is not None or sector not in ("fock", "custom"):
            fits = nelec is not None and len(nelec) == 2 and 0 <= min(nelec) <= max(nelec) <= norb
            _require(fits, f"nelec is {nelec} in sector {sector} of {norb} orbitals")
        has_density = "density" in list(file)
        return Certificate(
            algebra=_text(file, "algebra"),
            sector=sector,
            nelec=nelec,
            norb=norb,
            energy=_number(file, "energy", float),
            lower_bound=_number(file, "lower_bound", float),
            squares=tuple(map(self._squares, _numbered(file, "squares"))),
            ideal=tuple(map(self._ideal_term, _numbered(file, "ideal"))),
            density=self._density(_member(file, "density", h5py.Group)) if has_density else None,
            fingerprint=_numbers(file, "fingerprint", float) if "fingerprint" in file.attrs else (),
        )

    def _squares(self, group: h5py.Group) -> Squares:
        factor = self._array(group, "factor", float, 2)
        count = factor.shape[1]
        # A factor without rows takes no space, however wide. Its Gram matrix would.
        fits = 8 * count**2 <= self._memory and len(factor) <= self._memory / 8
        _require(fits, f"{group.name}/factor has the shape {factor.shape}, too large to verify")
        components = tuple(self._table(g, count) for g in _numbered(group, "components"))
        return Squares(_text(group, "name"), factor, components)

    def _ideal_term(self, group: h5py.Group) -> IdealTerm:
        multiplier = self._table(_member(group, "multiplier", h5py.Group), 1)
        name = _text(group, "constraint")
        if name == "custom":
            return IdealTerm(self._table(_member(group, "operator", h5py.Group), 1), multiplier)
        _require(name in ("N", "Na", "Nb", "S+", "S-"), f"unknown constraint {name!r}")
        return IdealTerm(name, multiplier)

    def _density(self, group: h5py.Group) -> DensitySquares:
        vectors = self._array(group, "vectors", float, 2)
        centres, shift = (self._array(group, name, float, 1) for name in ("centres", "shift"))
        return DensitySquares(vectors, centres, shift, _number(group, "shift_constant", float))

    def _table(self, group: h5py.Group, count: int) -> Polynomials:
        owner, ladders = self._array(group, "owner", int, 1), self._array(group, "ladders", int, 2)
        coefficient = self._array(group, "coefficient", float, 1)
        return Polynomials(count, owner, coefficient, ladders.astype(np.int32))

    def _array(self, group: h5py.Group, name: str, kind: type, ndim: int) -> Array:
        dataset = _member(group, name, h5py.Dataset)
        where, layout = dataset.name, dataset.id.get_create_plist()
        _require(not (dataset.is_virtual or dataset.external), f"{where} has external storage")
        filters = (layout.get_filter(k)[0] for k in range(layout.get_nfilters()))
        _require(all(f in _BUILT_IN_FILTERS for f in filters), f"{where} needs an HDF5 plugin")
        _check_type(dataset.dtype, kind, where)
        _require(dataset.ndim == ndim, f"{where} has the shape {dataset.shape}, not {ndim} axes")
        self._budget -= 8 * dataset.size
        _require(
            self._budget >= 0,
            f"{where} claims the shape {dataset.shape}, too large for the file or for memory",
        )
        return _converted(dataset[()], kind, where)


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(f"invalid certificate: {complaint}")


def _member(group: h5py.Group, name: str, kind: type) -> Any:
    where, link = f"{group.name.rstrip('/')}/{name}", group.get(name, getlink=True)
    _require(link is not None, f"{where} is missing")
    _require(isinstance(link, h5py.HardLink), f"{where} is a soft or external link")
    member = group[name]
    _require(isinstance(member, kind), f"{where} is no {kind.__name__.lower()}")
    return member


def _numbered(parent: h5py.Group, name: str) -> Iterator[h5py.Group]:
    group = _member(parent, name, h5py.Group)
    return (_member(group, str(k), h5py.Group) for k in range(len(group)))


def _attribute(group: h5py.Group, name: str) -> tuple[Any, str]:
    where = f"attribute {name!r} of {group.name}"
    _require(name in group.attrs, f"{where} is missing")
    return group.attrs[name], where


def _text(group: h5py.Group, name: str) -> str:
    value, where = _attribute(group, name)
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    _require(isinstance(text, str) and text.isprintable(), f"{where} is no line of text")
    return text


def _numbers(group: h5py.Group, name: str, kind: type) -> tuple[Any, ...]:
    value, where = _attribute(group, name)
    array = np.asarray(value)
    _check_type(array.dtype, kind, where)
    return tuple(_converted(array, kind, where).ravel().tolist())


def _number(group: h5py.Group, name: str, kind: type) -> Any:
    values = _numbers(group, name, kind)
    _require(len(values) == 1, f"attribute {name!r} of {group.name} is not one number")
    return values[0]


def _check_type(dtype: np.dtype[Any], kind: type, where: str) -> None:
    codes, described = _KINDS[kind]
    fits = dtype.kind in codes and dtype.itemsize <= 8
    _require(fits, f"{where} has the type {dtype}, but must hold {described} of up to 64 bits")


def _converted(array: Array, kind: type, where: str) -> Array:
    if kind is float:
        _require(bool(np.isfinite(array).all()), f"{where} is not finite")
    elif array.size:
        _require(-(2**31) <= int(array.min()) <= int(array.max()) < 2**31, f"{where} is too large")
    return array.astype(kind, copy=False)
