"""A check that is allowed to start stays within its limits, and honest proofs are allowed."""

import tracemalloc

import numpy as np
import pytest
from oracles import CUBIC_ALGEBRAS, QUADRATIC_ALGEBRAS, random_hamiltonian, random_operator

from pyscf_sos import (
    Certificate,
    Hamiltonian,
    Interval,
    MemoryLimitError,
    WorkLimitError,
    bound_expectation,
    solve,
)
from pyscf_sos.certificate import Squares
from pyscf_sos.cli import main
from pyscf_sos.files.loading import load_within
from pyscf_sos.interval import End
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import cubic, ends
from pyscf_sos.verifier.effort import FLOPS_PER_STEP, Limits, estimate_effort
from pyscf_sos.verifier.proof import prove_within

ZERO = Polynomials.from_terms([{}])
#: The bytes of Python's own objects, which no limit counts.
OVERHEAD = 0.5e6


def peak_within(check, megabytes):
    """The traced bytes of a check with this limit, and whether it was refused."""
    tracemalloc.start()
    try:
        check(megabytes)
    except MemoryLimitError:
        return tracemalloc.get_traced_memory()[1], True
    else:
        return tracemalloc.get_traced_memory()[1], False
    finally:
        tracemalloc.stop()


def assert_memory_holds(check):
    """Limits below the peak are kept, by a refusal that comes before the memory is taken."""
    peak, refused = peak_within(check, 1e4)
    assert not refused and peak > 10 * OVERHEAD
    for share in (0.3, 0.6, 0.9):
        used, refused = peak_within(check, share * peak / 1e6)
        assert refused and used <= share * peak + OVERHEAD, (share, used, peak)
    return peak


def table(ladders, count=1):
    ladders = np.array(ladders, dtype=np.int32)
    return Polynomials(count, np.arange(len(ladders)) % count, np.ones(len(ladders)), ladders)


def joined(modes, creates=1, count=1):
    """Words that all share a spectator, and so fall into one Gram matrix over pairs of modes."""
    k, i = np.indices((modes, modes)).reshape(2, -1)
    return table(np.column_stack([2 * k + creates, 2 * i, 0 * k]), count)


def with_linear_terms(modes, count):
    linear = np.full((count, 3), -1)
    linear[:, 0] = 2 * (np.arange(count) % modes)
    return table(np.vstack([joined(modes).ladders, linear]), count)


def block(*components, rank=1):
    return Squares("", np.ones((rank, components[0].count)), components, with_adjoints=True)


def draft(*blocks):
    return Certificate("custom", "fock", None, 16, 0.0, -1e300, blocks)


ONE_TERM = table([[3, 4, 0]])
CUBIC = {
    "many components": draft(block(joined(24), *[ONE_TERM] * 40)),
    "many blocks": draft(block(joined(24)), *[block(ONE_TERM)] * 40),
    "large components": draft(block(*[joined(24)] * 8)),
    "three annihilators": draft(block(joined(32, 0), *[table([[2, 4, 0]])] * 20)),
    "many generators": draft(block(joined(16, count=8), rank=2000)),
    "linear terms": draft(block(with_linear_terms(16, 400))),
}


@pytest.mark.parametrize("name", CUBIC)
def test_the_products_of_cubic_blocks_are_counted_beforehand(name, monkeypatch):
    flops, subtract = [], cubic._subtract_square

    def counted(gram, rows, panel, weight):
        flops.append(len(rows) ** 2 * (panel.shape[1] + 1))
        subtract(gram, rows, panel, weight)

    monkeypatch.setattr(cubic, "_subtract_square", counted)
    certificate = CUBIC[name]
    effort, steps = (
        estimate_effort(certificate, ZERO),
        prove_within(certificate, ZERO, Limits()).steps,
    )
    assert 0 < sum(flops) / FLOPS_PER_STEP <= effort.steps - effort.ordering
    with pytest.raises(WorkLimitError):
        certificate.verify(ZERO, max_work=0.99 * steps)
    flops.clear()
    with pytest.raises(WorkLimitError):
        certificate.verify(ZERO, max_work=0.99 * effort.steps)
    assert not flops


@pytest.mark.parametrize("name", ["many components", "many blocks", "three annihilators"])
def test_a_short_component_touches_only_its_own_rows(name, monkeypatch):
    sizes, subtract = [], cubic._subtract_square

    def counted(gram, rows, panel, weight):
        sizes.append(len(panel))
        subtract(gram, rows, panel, weight)

    monkeypatch.setattr(cubic, "_subtract_square", counted)
    CUBIC[name].verify(ZERO)
    # Only the joined component is long, and it has a part in each of three kinds of matrices.
    assert len(sizes) > 60 and max(sizes) > 400
    assert sum(size > 100 for size in sizes) <= 3


@pytest.mark.parametrize("name", CUBIC)
def test_cubic_blocks_keep_max_memory(name):
    certificate = CUBIC[name]
    peak = assert_memory_holds(lambda limit: certificate.verify(ZERO, max_memory=limit))
    estimate = estimate_effort(certificate, ZERO).nbytes(certificate.norb)
    assert peak <= estimate
    assert certificate.verify(ZERO, max_memory=1.01 * estimate / 1e6) < 0


def integrals(kind, norb):
    if kind == "fitted":
        cderi = np.random.default_rng(0).normal(size=(3, norb * (norb + 1) // 2))
        return Hamiltonian.from_cderi(np.eye(norb), cderi, 0.0, (1, 1))
    return random_hamiltonian(norb, (1, 1), 0, spin_dependent=kind == "by spin")


def weak_interval(ham, spins=1, blocks=()):
    """Ends that claim next to nothing, but take the whole work to check."""
    k = np.random.default_rng(1).normal(size=(spins, ham.norb, ham.norb))
    certificate = Certificate("dqg", "sz", (1, 1), ham.norb, 0.0, -1e300, blocks)
    end = End(multiplier=1.0, rotation=k - k.transpose(0, 2, 1), certificate=certificate)
    return Interval(ends=(end, end), ceiling=0.0, operator=ham, hamiltonian=ham)


def tall_block(rank):
    """Much to read and to hold, and little to expand."""
    return Squares("", np.ones((rank, 8)), (table([[2 * m] for m in range(8)], 8),))


INTERVALS = {
    "packed": lambda: weak_interval(integrals("packed", 16)),
    "fitted": lambda: weak_interval(integrals("fitted", 16)),
    "integrals by spin": lambda: weak_interval(integrals("by spin", 16)),
    "rotation by spin": lambda: weak_interval(integrals("fitted", 16), spins=2),
    "cubic": lambda: weak_interval(integrals("packed", 12), blocks=(block(joined(24)),)),
    "tall": lambda: weak_interval(integrals("packed", 4), blocks=(tall_block(100_000),)),
}


@pytest.mark.parametrize("name", INTERVALS)
def test_intervals_keep_max_memory(name):
    interval = INTERVALS[name]()
    peak = assert_memory_holds(lambda limit: interval.verify(max_memory=limit))
    assert interval.verify(max_memory=5 * peak / 1e6).width > 0


def test_totals_that_are_merged_on_the_way_keep_max_memory(data):
    ham = Hamiltonian.from_fcidump(data / "fe2s2.fcidump")
    certificate = solve(ham, solver="admm", max_cycle=1).certificate
    limit = 1.001 * estimate_effort(certificate, ham).nbytes(ham.norb)
    peak, refused = peak_within(lambda mb: certificate.verify(ham, max_memory=mb), limit / 1e6)
    assert not refused and peak <= limit


def test_an_interval_whose_combined_integrals_rival_its_expansion():
    interval = weak_interval(integrals("fitted", 30), spins=2)
    assert_memory_holds(lambda limit: interval.verify(max_memory=limit))


@pytest.mark.parametrize("name", INTERVALS)
def test_the_two_ends_share_max_work(name, monkeypatch):
    proofs = []

    def recorded(*arguments):
        proofs.append(prove_within(*arguments))
        return proofs[-1]

    monkeypatch.setattr(ends, "prove_within", recorded)
    interval = INTERVALS[name]()
    interval.verify()
    first, second = (proof.steps for proof in proofs)
    with pytest.raises(WorkLimitError):
        interval.verify(max_work=first + second)  # forming the two operators takes work too


def test_the_second_end_has_only_the_work_that_the_first_leaves(monkeypatch):
    given = []

    def recorded(certificate, ham, limits, error):
        given.append((limits, prove_within(certificate, ham, limits, error)))
        return given[-1][1]

    monkeypatch.setattr(ends, "prove_within", recorded)
    INTERVALS["cubic"]().verify(max_work=1e8)
    (first, proof), (second, _) = given
    assert first.work == second.work == 1e8
    assert second.spent == pytest.approx(first.spent + proof.steps) and first.spent > 0


def test_integrals_are_not_combined_beyond_the_limits(monkeypatch):
    monkeypatch.delattr(ends, "_combination")
    interval = weak_interval(integrals("fitted", 100))
    with pytest.raises(MemoryLimitError):
        interval.verify(max_memory=2000)
    with pytest.raises(WorkLimitError):
        interval.verify(max_work=1e8, max_memory=1e6)


def save(kind, blocks, path, norb=4):
    ham = integrals("packed", norb)
    proof = weak_interval(ham, blocks=blocks)
    if kind == "interval":
        proof.save(path)
    else:
        proof.ends[0].certificate.save(path, ham)
    return str(path)


@pytest.mark.parametrize("kind", ["certificate", "interval"])
def test_reading_counts_towards_max_work(kind, tmp_path, capsys):
    path = save(kind, (tall_block(1),) * 10, tmp_path / "proof.h5")
    proof, reading = load_within(path, None)
    proof.verify(max_work=reading.steps)  # so the check alone is the smaller part
    assert main(["verify", path, "--max-work", str(1.01 * reading.steps)]) == 2
    assert "max_work" in capsys.readouterr().err
    assert main(["verify", path, "--max-work", str(2 * reading.steps)]) == 0
    with pytest.raises(WorkLimitError, match=r"proof\.h5"):
        load_within(path, None, max_work=reading.steps / 2)


@pytest.mark.parametrize("kind", ["certificate", "interval"])
@pytest.mark.parametrize("own_integrals", [False, True])
def test_the_command_keeps_max_memory(kind, own_integrals, tmp_path, capsys):
    files = [save(kind, (tall_block(100_000),) * 2, tmp_path / "proof.h5", norb=8)]
    if own_integrals:
        integrals("packed", 8).to_fcidump(tmp_path / "FCIDUMP")
        files.append(str(tmp_path / "FCIDUMP"))

    def command(limit):
        code = main(["verify", *files, "--max-memory", str(limit)])
        if code:
            assert code == 2 and "max_memory" in capsys.readouterr().err
            raise MemoryLimitError

    command(1e4)  # its imports are not to be traced
    assert_memory_holds(command)


def test_both_ends_count_when_an_interval_is_loaded(tmp_path):
    blocks = (tall_block(100_000),)  # 6.4 MB
    one, both = (save(kind, blocks, tmp_path / kind) for kind in ("certificate", "interval"))
    assert Certificate.load(one, max_memory=10).squares[0].factor.shape == (100_000, 8)
    with pytest.raises(MemoryLimitError, match="/upper/"):
        Interval.load(both, max_memory=10)


ALGEBRAS = [(algebra, {}) for algebra in QUADRATIC_ALGEBRAS + CUBIC_ALGEBRAS]
ALGEBRAS += [(algebra, {"solver": "lowrank", "rank": 3}) for algebra in CUBIC_ALGEBRAS]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("algebra", "options"), ALGEBRAS)
@pytest.mark.slow
def test_honest_proofs_need_under_a_tenth_of_the_default_work(algebra, options, tmp_path):
    ham, limit = random_hamiltonian(4, (2, 1), 0), Limits.chosen(4, None, None).work / 10
    options = options | {"algebra": algebra, "max_cycle": 3}
    result = solve(ham, **options)
    result.certificate.save(tmp_path / "bound.h5", ham)
    assert result.certificate.verify(ham, max_work=limit) == pytest.approx(result.e_sos)
    found = bound_expectation(ham, random_operator(4, 1).h1, "fci", **options)
    found.save(tmp_path / "interval.h5")
    assert found.verify(max_work=limit) == pytest.approx((found.lower, found.upper))
    for name in ("bound.h5", "interval.h5"):
        assert main(["verify", str(tmp_path / name), "--max-work", str(limit)]) == 0
