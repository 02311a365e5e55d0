"""The threads and the compiled products, against NumPy."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from pyscf_sos.sdp.products import (
    Gram,
    GramProducts,
    MatrixProducts,
    Product,
    RowCombination,
    SparseProduct,
)
from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.sdp.workers import start_workers

THREADS, SEEDS = st.sampled_from([1, 2, 3, 32]), st.integers(0, 2**32)
KINDS = st.sampled_from([np.dtype(kind) for kind in "fdFD"])


def normal(rng, kind, *shape):
    values = rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind.kind == "c" else 0)
    return values.astype(kind)


def flat(matrices):
    joined = np.concatenate([matrix.ravel() for matrix in matrices])
    return joined.view(joined.real.dtype)


def starts(matrices):
    return np.cumsum([0, *(matrix.size for matrix in matrices)]).tolist()


def close(found, expected):
    size = 1 + np.abs(expected).max(initial=0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=100 * np.finfo(found.dtype).eps * size)


@settings(max_examples=20)
@given(THREADS, SEEDS, KINDS)
def test_matrix_products(threads, seed, kind):
    rng = np.random.default_rng(seed)
    sides = rng.choice([0, 1, 7, 60, 250], (4, 3)).tolist()
    lefts = [normal(rng, kind, rows, inner) for rows, inner, _ in sides]
    rights = [normal(rng, kind, inner, columns) for _, inner, columns in sides]
    expected = list(map(np.matmul, lefts, rights))
    places = zip(*map(starts, (lefts, rights, expected)))
    products = [Product(*own, *at) for own, at in zip(sides, places)]
    out = np.full_like(flat(expected), np.nan)
    with start_workers(threads, threads, compiled=True) as workers:
        MatrixProducts(products, kind, workers)(flat(lefts), flat(rights), out)
    close(out, flat(expected))


@settings(max_examples=20)
@given(THREADS, SEEDS, KINDS)
def test_gram_products(threads, seed, kind):
    rng = np.random.default_rng(seed)
    sides = rng.choice([1, 9, 70, 260], 4).tolist()
    pairs = [[normal(rng, kind, n, k) for k in rng.choice([0, 3, 40], 2)] for n in sides]
    panels, expected = (
        list(map(np.hstack, pairs)),
        [a @ a.T.conj() - b @ b.T.conj() for a, b in pairs],
    )
    places = list(zip(starts(panels), starts(expected)))
    grams = [Gram(*p.shape, a.shape[1], *at) for p, (a, _), at in zip(panels, pairs, places)]
    out = np.full_like(flat(expected), np.nan)
    with start_workers(threads, threads, compiled=True) as workers:
        GramProducts(grams, kind, workers)(flat(panels), out)
    for matrix, (_, start) in zip(expected, places):
        found = out.view(kind)[start : start + matrix.size].reshape(matrix.shape)
        close(np.triu(found), np.triu(matrix))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("width", [0, 1, 4, 5, 8, 9, 16, 29])
def test_row_combinations_write_nothing_beyond_their_rows(threads, width):
    rng = np.random.default_rng(width)
    matrix = sparse.csr_array(sparse.random(5000, 300, 0.01, random_state=1))
    dense, out = rng.normal(size=(300, width)), np.full((5000, width + 1), 7.0)
    places = {"sources": width * np.arange(300), "targets": (width + 1) * np.arange(5000)}
    with start_workers(threads, threads, compiled=True) as workers:
        combine = RowCombination(matrix, workers, widths=np.full(5000, width), **places)
        combine(dense.ravel(), out.ravel())
    close(out[:, :-1], matrix @ dense)
    assert (out[:, -1] == 7).all()


@settings(max_examples=20)
@given(THREADS, SEEDS, st.booleans(), st.sampled_from([1, 4097, 150_001]))
def test_vectors(threads, seed, compiled, length):
    rng = np.random.default_rng(seed)
    (a, b), rows, weights = rng.normal(size=(2, length)), rng.normal(size=(3, length)), [2, 0, -1.0]
    at = rng.integers(length, size=(2, 2 * length))
    matrix = sparse.csr_array((rng.normal(size=2 * length), tuple(at)), (length, length))
    with start_workers(threads, threads, compiled) as workers:
        vectors, own = Vectors(workers), a.copy()
        close(vectors.add(a, -1, b), a - b)
        close(vectors.add(own, 0.3, b, own), a + 0.3 * b)
        close(vectors.scale(vectors.copy(a, own), b, own, inverse=True), a / b)
        close(vectors.scale(a, b, own), a * b)
        close(vectors.combination(np.array(weights), rows), weights @ rows)
        close(SparseProduct(matrix, workers)(a, -2.0, b), b - 2 * (matrix @ a))
        assert vectors.products(rows, a) == pytest.approx(rows @ a, abs=1e-9)
        assert vectors.dot(a, b) == pytest.approx(a @ b, abs=1e-9)


def test_thousands_of_kernels_and_maps_lose_no_task():
    total, one = np.zeros(200_000), np.ones(200_000)
    with start_workers(5, 5, compiled=True) as workers:
        vectors = Vectors(workers)
        for turn in range(2000):
            length = 40_000 * (1 + turn % 5)
            vectors.add(total[:length], 1, one[:length], total[:length])
            if turn % 50 == 0:
                squares = workers.map(lambda k, dot=vectors.dot: k * dot(one, one), range(7))
                assert squares == [200_000 * k for k in range(7)]
    assert (total == np.repeat([2000, 1600, 1200, 800, 400], 40_000)).all()


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    before, ones = threading.active_count(), np.ones(100_000)
    with start_workers(3, 3, compiled=True) as workers:
        with pytest.raises(ZeroDivisionError):
            workers.map(lambda k: 1 / k, [3, 2, 1, 0, 4])
        with pytest.raises(ZeroDivisionError):
            workers.run(lambda turn: 1 / 0, 6)
        assert Vectors(workers).dot(ones, ones) == 100_000
    assert threading.active_count() == before


def run_python(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_small_job_does_not_load_the_compiler():
    run_python("""
import sys
from pyscf import gto
import pyscf_sos
mf = gto.M(atom="O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", verbose=0).RHF().run()
assert mf.SOS().run().converged and mf.SOS(solver="admm").run().converged
assert "numba" not in sys.modules
""")


@pytest.mark.slow
def test_kernels_work_where_they_cannot_be_kept():
    run_python("""
import numpy as np
from numba.core import caching
caching.CacheImpl._locator_classes = []
from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.sdp.workers import Workers
assert Vectors(Workers(compiled=True)).add(np.ones(3), 2, np.ones(3)).tolist() == [3, 3, 3]
""")


@pytest.mark.slow
def test_the_clock_stands_still_while_a_kernel_is_compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    run_python("""
import numpy as np
import pyscf_sos.solvers.dispatch
from pyscf_sos.control import clock
from pyscf_sos.sdp.compiled import while_compiling
from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.sdp.workers import Workers
from contextlib import contextmanager
readings = []
@contextmanager
def watch():
    readings.append(clock.now())
    yield
    readings.append(clock.now())
while_compiling.append(watch)
Vectors(Workers(compiled=True)).add(np.ones(3), 2, np.ones(3))
assert len(readings) == 2 and readings[0] == readings[1] < clock.now()
""")
