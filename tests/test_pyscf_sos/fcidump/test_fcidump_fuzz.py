"""Hostile files end in an error of ours, within ``max_memory``."""

import bz2
import gzip
import lzma
import random
import tracemalloc
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from complex_models import complex_hamiltonian, spinor_hamiltonian
from fcidump_text import every, fcidump_text, momentum_hubbard
from fcidump_text import read_text as read
from oracles import hubbard_integrals, random_hamiltonian, random_integrals

from pyscf_sos import Hamiltonian, MemoryLimitError
from pyscf_sos.fcidump import FcidumpError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

HEADER = "&FCI NORB=2,NELEC=2/\n"
NUMBERS = ["0", "1", "2", "3", "4", "7", "-1", "0.0", "1e308", "-1e308", "5e-324"]
TOKENS = [
    *NUMBERS,
    *["nan", "1e999", "2147483647", "99999999999", "999999999999*1", "0.0 0 0 0 0\n", ""],
    *["UHF=1,", "UHF=T,", "IUHF=1,", "IGENERAL=1,", "SYMLZ=0,1,"],
    *["NORB=4,", "NELEC=-1,", "MS2=9,", "ISYM=0,", "&END"],
    *"(),*/!'²\n\0",
]


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] <= 1e6 * megabytes
    finally:
        tracemalloc.stop()


def mutated(text, rng):
    lines = [line.split(" ") for line in text.replace(",", ", ").splitlines()]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, action = rng.choice([0, rng.randrange(len(lines))]), rng.randrange(6)
        line = lines[at]
        if action < 2:
            line[rng.randrange(len(line))] = rng.choice(TOKENS)
        elif action == 2:
            line.insert(rng.randrange(len(line)), rng.choice(TOKENS))
        elif action == 3:
            lines.append([rng.choice([line[0], *NUMBERS]), *rng.sample(line[1:], len(line) - 1)])
        elif action == 4:
            del lines[at + 1 : at + rng.randrange(40)]
        else:
            lines[1:] = rng.sample(lines[1:], len(lines) - 1)
    content = "\n".join(map(" ".join, lines)).encode()
    if rng.random() < 0.1:
        content = bytearray(rng.choice([gzip, bz2]).compress(content))
        content[rng.randrange(len(content))] ^= rng.randrange(256)
    return bytes(content)


def fuzz(seed, count, folder):
    """Returns how many of the mutants were read."""
    random_hamiltonian(2, (1, 1), 0, spin_dependent=True).to_fcidump(folder / "unrestricted")
    complex_hamiltonian(2, (1, 1), 0).to_fcidump(folder / "complex")
    spinor_hamiltonian(4, 2, 0).to_fcidump(folder / "spinors")
    h1, eri = random_integrals(2, 0)
    spin_orbitals = np.kron(h1, np.eye(2)), np.kron(eri, np.multiply.outer(*[np.eye(2)] * 2))
    samples = [
        *((folder / name).read_text() for name in ("unrestricted", "complex", "spinors")),
        fcidump_text(h1, eri, keep=every),
        fcidump_text(*momentum_hubbard(3), keep=every),
        fcidump_text(*hubbard_integrals(4, 4.0), core=None),
        fcidump_text(*spin_orbitals),
        fcidump_text(*spin_orbitals, "NELEC=2,UHF=T"),
    ]
    rng, accepted = random.Random(seed), 0
    for _ in range(count):
        options = rng.choice([{}, {}, {"symmetry": 4}, {"symmetry": 8}, {"spin_orbitals": True}])
        with suppress(FcidumpError, MemoryLimitError):
            ham = read(mutated(rng.choice(samples), rng), max_memory=20, **options)
            assert np.isfinite(ham.eri).all() and np.isfinite(ham.h1).all()
            accepted += 1
    return accepted


@pytest.mark.slow
def test_mutants(tmp_path):
    assert 100 < fuzz(0, 1500, tmp_path) < 1400


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "piece", "cause"),
    [
        ("", " ", "no FCIDUMP"),
        ("&FCI ORBSYM=", "1,1,1,1,1,1,1,1\n", "no &END"),
        (HEADER, "\n", "blank space"),
        (HEADER, "!" + "x" * 50_000 + "\n", "blank space"),
        (HEADER, "1", "too long"),
        (HEADER, "1 1 1 1 1\n", "max_memory"),
    ],
    ids=["spaces", "header", "blank lines", "comments", "one line", "integrals"],
)
def test_compression_bombs(start, piece, cause):
    # Compressed members may follow one another, so a gigabyte is quick to make.
    bomb = gzip.compress(start.encode()) + 1000 * gzip.compress(
        piece.encode() * (10**6 // len(piece))
    )
    with within(20), pytest.raises((FcidumpError, MemoryLimitError), match=cause):
        read(bomb, max_memory=20)


def test_endless_repeats_end_without_a_memory_limit():
    bomb = lzma.compress(HEADER.encode()) + 1000 * lzma.compress(b"1 1 1 1 1\n" * 10**5)
    with pytest.raises(FcidumpError, match="far more integrals"):
        read(bomb)


@pytest.mark.parametrize("piece", ["1", "1.", "1,", " 1", "A", "A(", "A ", "& ", "'", "(", "0*"])
def test_long_lines_do_not_make_patterns_backtrack(piece):
    run = piece * (100_000 // len(piece)) + "?"
    for text in (f".{run}\n", f"&FCI NORB={run}/\n", f"{HEADER}{run} 1 1 1 1", f"{HEADER}1,{run}"):
        with pytest.raises(FcidumpError):
            read(text)


def test_repeat_counts_are_not_expanded():
    keys = "NELEC=2,ORBSYM=999999999999999*1,SYMLZ=99999999999*0"
    with within(5):
        assert read(fcidump_text(*hubbard_integrals(2, 4.0), keys), max_memory=5).norb == 2


@pytest.mark.parametrize("kind", ["packed", "every", "four-fold", "sparse", "sparse four-fold"])
def test_the_least_max_memory_that_is_accepted_suffices(kind, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "FCIDUMP"
    if kind == "packed":
        Hamiltonian(*random_integrals(20, 0)).to_fcidump(path)
    elif kind.startswith("sparse"):
        path.write_text(f"&FCI NORB=30,IGENERAL={int(kind != 'sparse')}/\n1 1 2 2 1\n1 1 1 0 0")
    else:
        h1, eri = random_integrals(12, 0)
        eri += 1e-15 * rng.random(eri.shape) + (kind == "four-fold") * momentum_hubbard(12)[1]
        path.write_text(fcidump_text(h1, eri, keep=every))
    limit, ham = 2.0, None
    while ham is None:
        limit *= 1.15
        with within(limit), suppress(MemoryLimitError):
            ham = Hamiltonian.from_fcidump(path, max_memory=limit)
    assert limit < 40
