"""FCIDUMP text for tests, written with no code from the package."""

import tempfile
from pathlib import Path

import numpy as np

from pyscf_sos import Hamiltonian


def unique(i, j, k, m):
    return i >= j and k >= m and (i, j) >= (k, m)


def every(*_):
    return True


def two_body(eri, keep=unique):
    return [(eri[x], *np.add(x, 1)) for x in np.ndindex(eri.shape) if eri[x] and keep(*x)]


def one_body(h1):
    return [(h1[i, j], i + 1, j + 1, 0, 0) for i, j in zip(*np.tril_indices(len(h1))) if h1[i, j]]


def body(rows, form="{:.17e} {} {} {} {}"):
    return "".join(form.format(*row) + "\n" for row in rows)


def fcidump_text(h1, eri, keys="NELEC=2", keep=unique, core=0.7, **options):
    rows = two_body(eri, keep) + one_body(h1) + [(core, 0, 0, 0, 0)] * (core is not None)
    return f"&FCI NORB={len(h1)},{keys}/\n" + body(rows, **options)


def momentum_hubbard(sites, u=4.0):
    i, j, k, m = np.indices((sites,) * 4)
    h1 = np.diag(-2 * np.cos(2 * np.pi * np.arange(sites) / sites))
    return h1, ((i - j + k - m) % sites == 0) * u / sites


def read_text(content, *args, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "FCIDUMP")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Hamiltonian.from_fcidump(path, *args, **options)


def assert_same(ham, expected, tolerance=1e-14):
    np.testing.assert_allclose(ham.h1s, expected.h1s, rtol=0, atol=tolerance)
    np.testing.assert_allclose(ham.eris, expected.eris, rtol=0, atol=tolerance)
    assert (ham.ecore, ham.nelec) == (expected.ecore, expected.nelec)
