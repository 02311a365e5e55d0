"""Damages saved certificates and brackets, and checks them under caps on time and memory.

Each must be refused with a ``ValueError``, or give a true bound. For a longer search, run
``python tests/certificate_fuzzer.py FIRST_SEED COUNT``.
"""

import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from copy import copy
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from oracles import random_hamiltonian
from state_oracles import exact_levels, symmetric_hamiltonian
from witness_oracles import random_matrix_product, witness_of

from pyscf_sos import Bracket, Hamiltonian, VerificationError, bracket, load, solve
from pyscf_sos.certificate import Squares, Target
from pyscf_sos.relaxation.algebras import cubic_specs
from pyscf_sos.relaxation.blocks import instantiated
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.verifier import certify

CPU_SECONDS_PER_FILE = 10
EXTRA_BYTES = 500_000_000
NUMBERS = [0, 1, -1, 2, 7, 39, 10**5, 2**31 - 1, -(2**63), 5e-324, 1e-162, 1e154, 1.7e308, np.nan]
TEXTS = [b"", b"fock", b"n", b"custom", b"N", b"S-", b"terms", b"full", b"cderi", b"\xff", "text"]
TYPES = ["i1", "u1", ">i4", "u8", "f2", "f4", ">f8", "g", "c16", "?", "S3", "i4,f8"]
SIDES = [0, 1, 2, 3, 40, 3000, 10**6, 2**40]


def pick(rng, options):
    return options[rng.integers(len(options))]


def damage_structure(path, rng):
    with h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        # The groups of a certificate would otherwise outnumber those of its witness.
        name = pick(rng, [n for n in names if "witness" in n and rng.integers(2)] or names)
        member, action = file[name], rng.integers(8)
        if action == 0:
            group = pick(rng, [file, member if member.attrs else file])
            value = pick(rng, NUMBERS + TEXTS + [h5py.Empty("f8")])
            group.attrs[pick(rng, list(group.attrs))] = pick(rng, [value, value, np.ones((2, 2))])
        # An earlier round may have left a dataset that is too large to read.
        elif action == 1 or isinstance(member, h5py.Group) or member.size > 10**5:
            other = file[pick(rng, ["/", *names])]
            del file[name]
            if rng.integers(4):
                file[name] = other
        else:
            data = member[()]
            del file[name]
            _replace_dataset(file, name, data, action, rng)


def _replace_dataset(file, name, data, action, rng):
    if action == 2:
        shape = [pick(rng, SIDES[:-1] if axis else SIDES) for axis in range(min(data.ndim, 2))]
        chunks = tuple(pick(rng, [1, 100, 10**4]) for _ in shape)
        file.create_dataset(name, shape, data.dtype, chunks=chunks, maxshape=[None] * len(shape))
    elif action == 3:
        file[name] = data.astype(pick(rng, TYPES))
    elif action == 4 and data.size:
        wide = np.tile(data, pick(rng, [2, 9, 19]))
        file.create_dataset(name, data=wide, compression="gzip", shuffle=True, fletcher32=True)
    elif action == 5:
        file[name] = (data * np.array(pick(rng, NUMBERS))).astype(data.dtype)
    else:
        if data.size:
            data.flat[rng.integers(data.size)] = np.array(pick(rng, NUMBERS)).astype(data.dtype)
        file[name] = data


def damage_bytes(path, rng):
    content = bytearray(path.read_bytes())
    for at in rng.integers(len(content), size=rng.integers(1, 6)):
        content[at] = pick(rng, [0, 255, content[at] ^ 1 << rng.integers(8)])
    path.write_bytes(content)


def check(path, ham):
    """What became of the file."""
    try:
        certificate = load(path, max_memory=100)
    except ValueError:
        return "refused"
    if isinstance(certificate, Bracket):
        return check_bracket(certificate, ham)
    outcome = "limited"
    for operator in filter(None, (certificate.hamiltonian, ham)):
        try:
            bound = certificate.verify(operator, max_work=1e7, max_memory=100)
            outcome = "verified"
        except VerificationError as error:
            bound, outcome = error.proven, "not verified"
        except ValueError:
            continue
        if bound is not None and operator is ham:
            # Sector custom allows the constraints of sz.
            target, sector = certificate.target or Target(), certificate.sector
            (labelled := copy(ham)).orbsym = np.array(target.orbsym)
            levels = exact_levels(labelled, sector.replace("custom", "sz"), target.irrep)
            assert bound <= levels[target.root]
    return outcome


def check_bracket(found, ham):
    try:
        lower, upper = proven = found.verify(ham, max_work=1e7, max_memory=100)
    except ValueError as error:
        return "not verified" if isinstance(error, VerificationError) else "limited"
    if not proven.assumed and (about := found.witness) is not None:
        target = about.target or Target()
        (labelled := copy(ham)).orbsym = np.array(target.orbsym)
        assert (
            lower
            <= exact_levels(labelled, about.sector, target.irrep)[target.root]
            <= upper + 1e-13
        )
    return "verified bracket"


def with_matrix_product(ham):
    state = random_matrix_product(
        np.random.default_rng(0), 2, (1, 1), orbitals=np.eye(2)[None, ::-1]
    )
    return bracket(ham, witness_of(ham, state), sector="sz")


def with_cubic_generators(ham):
    """Two orbitals need none, so short ones are added, and the bound pays for them."""
    plain, rng = solve(ham).certificate, np.random.default_rng(0)
    blocks = instantiated(cubic_specs("dqg+t2", SpinSymmetry.ROTATION), 2)
    cubic = [
        Squares(b.name, 0.01 * rng.normal(size=(2, len(b.members))), b.components, True)
        for b in blocks
    ]
    return certify(replace(plain, squares=(*plain.squares, *cubic)), ham)


def fuzz(seeds, path):
    ham, originals = random_hamiltonian(2, (1, 1), 0), []
    fitted = Hamiltonian.from_cderi(ham.h1, np.linalg.cholesky(ham.pair_matrix).T, 0.7, 2)
    for operator, algebra in ((ham, "dqg"), (ham, "spin-free"), (fitted, "spin-free")):
        solve(operator, algebra).certificate.save(path, operator)
        originals.append((path.read_bytes(), ham))
    with_cubic_generators(ham).save(path, ham)
    originals.append((path.read_bytes(), ham))
    symmetric = symmetric_hamiltonian((0, 1), (1, 1), 0)
    for state in ({"wfnsym": 1}, {"root": 1}):
        solve(symmetric, **state).certificate.save(path, symmetric)
        originals.append((path.read_bytes(), symmetric))
    for found, operator in (
        (bracket(ham, "ci"), ham),
        (bracket(symmetric, wfnsym=1), symmetric),
        (bracket(symmetric, "ci", root=1), symmetric),
        (with_matrix_product(ham), ham),
    ):
        found.save(path)
        originals.append((path.read_bytes(), operator))
    if (usage := Path("/proc/self/statm")).exists():
        cap = int(usage.read_text().split()[0]) * resource.getpagesize() + EXTRA_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, resource.getrlimit(resource.RLIMIT_AS)[1]))
    outcomes = Counter()
    for seed in seeds:
        print(seed, flush=True)
        rng = np.random.default_rng(seed)
        content, ham = pick(rng, originals)
        path.write_bytes(content)
        for _ in range(rng.integers(1, 3)):
            damage_structure(path, rng)
        if not rng.integers(4):
            damage_bytes(path, rng)
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_PER_FILE)
        outcomes[check(path, ham)] += 1
    return outcomes


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        print(dict(fuzz(range(first, first + count), Path(folder, "cert.h5"))))
