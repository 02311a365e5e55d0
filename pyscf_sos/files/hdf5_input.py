"""Reads an untrusted HDF5 file, refusing external data and arrays too large for file or memory."""

from __future__ import annotations

import math
import subprocess
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from h5py.h5z import FILTER_DEFLATE, FILTER_FLETCHER32, FILTER_SHUFFLE

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.files import text_trial
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import Effort, Limits

#: Deflate cannot shrink data by more than about this factor.
_BEST_COMPRESSION = 1100
#: No group or dataset takes less of a file, unless several links lead to it.
_BYTES_PER_MEMBER = 64
#: HDF5's memory for each chunk that it reads, even one that is not in the file.
_BYTES_PER_CHUNK = 4096
#: The verifier's steps that opening a member, reading a chunk and checking a byte take.
_STEPS_PER_MEMBER, _STEPS_PER_CHUNK, _STEPS_PER_BYTE = 4000.0, 200.0, 0.1
#: The Python objects that a member becomes.
_OBJECT_BYTES = 200
_LONGEST_ATTRIBUTE = 1000
_BUILT_IN_FILTERS = {FILTER_DEFLATE, FILTER_SHUFFLE, FILTER_FLETCHER32}
#: A dataset that may be complex may also be real.
_KINDS = {
    float: ("f", "floating-point numbers"),
    complex: ("fc", "real or complex floating-point numbers"),
    int: ("iu", "integers"),
}


class Reader:
    """Opens the members of a file of ``size`` bytes, and keeps count of what they cost."""

    def __init__(self, size: int, max_memory: float, max_work: float = math.inf) -> None:
        self._size, self._max_memory, self._work = size, max_memory, Limits(work=max_work)
        self._members = self._bytes = self._held = 0
        self._steps = 0.0
        self._text_tried = False

    @property
    def effort(self) -> Effort:
        """The work so far, and the bytes of what was read."""
        return Effort(steps=self._steps, held=self._held)

    def group(self, parent: h5py.Group, name: str) -> h5py.Group:
        return self._member(parent, name, h5py.Group)

    def text(self, group: h5py.Group, name: str) -> str:
        dtype, where = _attribute_type(group, name)
        string = h5py.check_string_dtype(dtype)
        if string and string.length is None and not self._text_tried:
            _try_variable_text(group.file.filename)
            self._text_tried = True
        value = group.attrs[name] if string else None
        line = value.decode(errors="replace") if isinstance(value, bytes) else value
        require(isinstance(line, str) and line.isprintable(), f"{where} is no line of text")
        return str(line)

    def numbered(self, parent: h5py.Group, name: str) -> Iterator[h5py.Group]:
        """The groups ``name/0``, ``name/1`` and so on."""
        group = self.group(parent, name)
        return (self.group(group, str(k)) for k in range(len(group)))

    def array(
        self, group: h5py.Group, name: str, kind: type, ndim: int, copies: int = 1, kept: int = 1
    ) -> Array:
        """A dataset, if there is memory for the ``copies`` that are made and those ``kept``."""
        dataset = self._member(group, name, h5py.Dataset)
        where, layout = dataset.name, dataset.id.get_create_plist()
        require(not (dataset.is_virtual or dataset.external), f"{where} has external storage")
        filters = [layout.get_filter(k)[0] for k in range(layout.get_nfilters())]
        require(set(filters) <= _BUILT_IN_FILTERS, f"{where} needs an HDF5 plugin")
        _check_type(dataset.dtype, kind, where)
        require(dataset.ndim == ndim, f"{where} has the shape {dataset.shape}, not {ndim} axes")
        parts = 2 if dataset.dtype.kind == "c" else 1
        kind = float if kind is complex and parts == 1 else kind
        self._reserve(dataset, parts * copies, parts * kept)
        if FILTER_DEFLATE in filters:
            _check_compressed_chunks(dataset, filters)
        return _converted(dataset[()], kind, where)

    def _reserve(self, dataset: h5py.Dataset, copies: int, kept: int) -> None:
        size = math.prod(dataset.shape)
        nbytes, chunks = 8 * size, 0
        self._held += kept * nbytes
        # Doubles are only tested, and other types are converted.
        scratch = size * max(
            8 * (copies - kept), 1 if dataset.dtype == float else dataset.dtype.itemsize
        )
        if dataset.chunks is not None:
            chunks = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks))
            scratch += _BYTES_PER_CHUNK * chunks + 16 * math.prod(dataset.chunks)
            # Each chunk is inflated whole, however little of it the dataset covers.
            nbytes = max(
                nbytes,
                chunks
                * max(max(8, dataset.dtype.itemsize) * math.prod(dataset.chunks), _BYTES_PER_CHUNK),
            )
        self._bytes += nbytes
        require(
            self._bytes <= _BEST_COMPRESSION * self._size,
            f"{dataset.name} claims the shape {dataset.shape}, too large for the file",
        )
        if (needed := (self._held + scratch) / 1e6) > self._max_memory:
            raise MemoryLimitError(
                f"the arrays up to {dataset.name} need {needed:.4g} MB of memory, but max_memory "
                f"is {self._max_memory:g} MB"
            )
        self._spend(_STEPS_PER_CHUNK * chunks + _STEPS_PER_BYTE * nbytes)

    def _spend(self, steps: float) -> None:
        self._steps += steps
        self._work.check(self._steps, 0.0)

    def _member(self, group: h5py.Group, name: str, kind: type) -> Any:
        self._members += 1
        require(
            self._members * _BYTES_PER_MEMBER <= self._size,
            "its links lead to more parts than the file can hold",
        )
        self._held += _OBJECT_BYTES
        self._spend(_STEPS_PER_MEMBER)
        where, link = f"{group.name.rstrip('/')}/{name}", group.get(name, getlink=True)
        require(link is not None, f"{where} is missing")
        require(isinstance(link, h5py.HardLink), f"{where} is a soft or external link")
        member = group[name]
        require(isinstance(member, kind), f"{where} is no {kind.__name__.lower()}")
        return member


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(f"invalid certificate: {complaint}")


def check_members(group: h5py.Group, known: set[str]) -> None:
    unknown = sorted(map(str, set(group) - known))
    require(not unknown, f"{group.name} has the unknown parts {unknown[:5]}")


def numbers(group: h5py.Group, name: str, kind: type) -> tuple[Any, ...]:
    dtype, where = _attribute_type(group, name)
    _check_type(dtype, kind, where)
    return tuple(_converted(np.asarray(group.attrs[name]), kind, where).ravel().tolist())


def number(group: h5py.Group, name: str, kind: type) -> Any:
    values = numbers(group, name, kind)
    require(len(values) == 1, f"attribute {name!r} of {group.name} is not one number")
    return values[0]


def _attribute_type(group: h5py.Group, name: str) -> tuple[np.dtype[Any], str]:
    where = f"attribute {name!r} of {group.name}"
    require(name in group.attrs, f"{where} is missing")
    attribute = group.attrs.get_id(name)
    short = attribute.shape is not None and math.prod(attribute.shape) <= _LONGEST_ATTRIBUTE
    require(short, f"{where} has the shape {attribute.shape}")
    return attribute.dtype, where


def _try_variable_text(path: str) -> None:
    command = [sys.executable, "-P", text_trial.__file__, path]
    trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    require(trial.returncode == 0, "its text of variable length is damaged")


def _check_compressed_chunks(dataset: h5py.Dataset, filters: list[int]) -> None:
    """HDF5 inflates a chunk to whatever size its data say, and not to that of the chunk."""
    position = filters.index(FILTER_DEFLATE)
    last = filters[position + 1 :] in ([], [FILTER_FLETCHER32])
    require(last, f"{dataset.name} is filtered again after its compression")
    size = dataset.dtype.itemsize * math.prod(dataset.chunks) + 4 * position
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    for chunk in chunks:
        complaint = f"{dataset.name} has a chunk that is too large"
        require(chunk.size <= 2 * size + 100, complaint)
        skipped, raw = dataset.id.read_direct_chunk(chunk.chunk_offset)
        if not skipped >> position & 1:
            require(len(zlib.decompressobj().decompress(raw, size + 1)) <= size, complaint)


def _check_type(dtype: np.dtype[Any], kind: type, where: str) -> None:
    codes, described = _KINDS[kind]
    fits = dtype.kind in codes and dtype.itemsize <= (16 if dtype.kind == "c" else 8)
    require(fits, f"{where} has the type {dtype}, but must hold {described} of up to 64 bits")


def _converted(array: Array, kind: type, where: str) -> Array:
    if kind is not int:
        require(bool(np.isfinite(array).all()), f"{where} is not finite")
    elif array.size:
        require(-(2**31) <= int(array.min()) <= int(array.max()) < 2**31, f"{where} is too large")
    return array.astype(kind, copy=False)
