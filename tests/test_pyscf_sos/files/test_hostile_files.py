"""A stranger's file costs no more time and memory than its size and the limits allow."""

import ast
import shutil
import subprocess
import sys
import zlib

import certificate_fuzzer
import h5py
import numpy as np
import pytest
from oracles import FIXTURES, hubbard_integrals

from pyscf_sos import Certificate, Hamiltonian, MemoryLimitError

FACTOR = "squares/0/factor"


@pytest.fixture
def path(tmp_path):
    return shutil.copy(FIXTURES / "dimer-v1.h5", tmp_path / "cert.h5")


@pytest.mark.slow
def test_fuzzing():
    command = [sys.executable, certificate_fuzzer.__file__, "0", "200"]
    process = subprocess.run(command, capture_output=True, text=True, timeout=600)
    last = process.stdout.splitlines()[-1]
    assert process.returncode == 0, f"seed {last}: {process.stderr}"
    assert {"refused", "verified", "not verified", "verified bracket"} <= set(
        ast.literal_eval(last)
    )


def test_links_that_multiply(path):
    with h5py.File(path, "r+") as file:
        components, blocks = file["squares/0/components"], file["squares"]
        for group in (components, blocks):
            for k in range(len(group), 200):
                group[str(k)] = group["0"]
    with pytest.raises(ValueError, match="more parts than the file can hold"):
        Certificate.load(path)


@pytest.mark.parametrize(
    ("shape", "chunks"), [((1, 1), (10**4, 10**4)), ((1000, 100), (1, 1))], ids=["huge", "many"]
)
def test_chunks_count_too(path, shape, chunks):
    with h5py.File(path, "r+") as file:
        del file[FACTOR]
        file.create_dataset(FACTOR, shape, float, chunks=chunks, maxshape=(None, None))
    with pytest.raises(ValueError, match="too large for the file"):
        Certificate.load(path)


def test_a_chunk_that_inflates_beyond_its_size(path):
    with h5py.File(path, "r+") as file:
        del file[FACTOR]
        dataset = file.create_dataset(FACTOR, (99, 99), float, chunks=(99, 99), compression="gzip")
        dataset.id.write_direct_chunk((0, 0), zlib.compress(bytes(10**7)))
    with pytest.raises(ValueError, match="chunk that is too large"):
        Certificate.load(path)


def test_damaged_text_of_variable_length(path):
    with h5py.File(path, "r+") as file:
        file.attrs["algebra"] = "of variable length"
    assert Certificate.load(path).algebra == "of variable length"
    content = bytearray(path.read_bytes())
    first_entry = content.index(b"GCOL") + 16
    content[first_entry : first_entry + 16] = bytes(16)  # HDF5 loops on an entry of no size
    path.write_bytes(content)
    with pytest.raises(ValueError, match="text of variable length is damaged"):
        Certificate.load(path)


def test_honest_compression_is_read_within_max_memory(path):
    with h5py.File(path, "r+") as file:
        padded = np.pad(file.pop(FACTOR)[()], ((0, 10**6), (0, 0)))
        file.create_dataset(FACTOR, data=padded, compression="gzip", shuffle=True, fletcher32=True)
    assert np.array_equal(Certificate.load(path).squares[0].factor, padded)
    with pytest.raises(MemoryLimitError, match="max_memory is 5 MB"):
        Certificate.load(path, max_memory=5)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("h1", np.ones((1, 3, 3)), "shapes of 2 orbitals"),
        ("h1", np.array([[[0, 1.0], [0, 0]]]), "not Hermitian"),
        ("two_body", np.ones(16), "shapes of 2 orbitals"),
        ("two_body", np.full(6, np.nan), "not finite"),
    ],
)
def test_bad_stored_integrals(path, name, value, cause):
    Certificate.load(path).save(path, Hamiltonian(*hubbard_integrals(2, 4.0), 0.5, 2))
    with h5py.File(path, "r+") as file:
        del file["hamiltonian"][name]
        file["hamiltonian"][name] = value
    with pytest.raises(ValueError, match=cause):
        Certificate.load(path)
