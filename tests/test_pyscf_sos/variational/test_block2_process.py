"""block2's process: it ends with its parent, leaves no files, says why it failed, and is seeded."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from oracles import chain, exact_energy, molecular_hamiltonian, random_hamiltonian
from pyscf import lib

from pyscf_sos import MemoryLimitError
from pyscf_sos.variational.dmrg import run as dmrg
from pyscf_sos.variational.upper import upper_bound

pytest.importorskip("pyblock2")
psutil = pytest.importorskip("psutil")  # which block2 requires

LONG_RUN = """
import signal, sys
from pyscf_sos import Hamiltonian
from pyscf_sos.variational.upper import upper_bound
signal.signal(signal.SIGINT, signal.default_int_handler)
upper_bound(Hamiltonian.from_fcidump(sys.argv[1]), "spin", "dmrg", 400, 4000)
"""


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary and the working directory, which must be empty in the end."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(lib.param, "TMPDIR", str(folder))
    for name in ("TMPDIR", "PYSCF_TMPDIR"):
        monkeypatch.setenv(name, str(folder))
    yield folder
    assert not list(folder.iterdir())


def comes_true(condition, seconds):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return met


def has_ended(process):
    with suppress(psutil.NoSuchProcess):  # in a container, nothing may collect an orphan's status
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def sweeping(tmp_path, scratch):
    """A caller in the middle of DMRG, its supervisor and block2."""
    random_hamiltonian(20, (10, 10), 0).to_fcidump(path := tmp_path / "FCIDUMP")
    command, family = [sys.executable, "-c", LONG_RUN, path], []
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as caller:
        try:
            assert comes_true(lambda: any(scratch.glob("*/*")), 120)
            (supervisor,) = psutil.Process(caller.pid).children()
            family += [supervisor, *supervisor.children()]
            yield caller, *family
        finally:
            for process in (caller, *family):
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number"),
    [
        (os.kill, signal.SIGKILL),
        (os.kill, signal.SIGTERM),
        (os.kill, signal.SIGINT),
        (os.killpg, signal.SIGKILL),  # the caller leads a group that was made for it
    ],
)
def test_block2_ends_with_its_parent(sweeping, scratch, send, number):
    caller, supervisor, block2 = sweeping
    send(caller.pid, number)
    assert caller.wait(10) == -number
    assert comes_true(lambda: has_ended(block2) and has_ended(supervisor), 5)
    assert not list(scratch.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
@pytest.mark.parametrize("victim", [1, 2], ids=["supervisor", "block2"])
def test_a_kill_further_down_is_reported(sweeping, victim):
    caller, _, block2 = sweeping
    sweeping[victim].kill()
    # The caller goes on with another choice of orbitals.
    assert "block2 failed with bond_dim=50: it was ended by signal 9" in caller.stderr.readline()
    assert comes_true(lambda: has_ended(block2), 5)
    caller.send_signal(signal.SIGINT)
    caller.wait(10)


@pytest.fixture
def failing(tmp_path, scratch, monkeypatch):
    """Runs DMRG with another program in place of the sweeps."""

    def run(program):
        (path := tmp_path / "program.py").write_text(program)
        monkeypatch.setattr(dmrg, "_PROGRAM", path)
        upper_bound(random_hamiltonian(4, (2, 2), 0), "spin", "dmrg", 30, 300)

    return run


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("raise OSError('the disk is full')", "OSError: the disk is full; .*exit code 1"),
        ("import no_such_library", "No module named 'no_such_library'"),
        ("print('MKL cannot load', flush=True); os._exit(2)", "MKL cannot load; .*exit code 2"),
        ("os.kill(os.getpid(), 9)", "signal 9 .*out of memory"),
        (
            "print('no stack left', *['core.so(+0x1f) [0x7f]'] * 50, sep='\\n'); sys.exit(1)",
            "30: no stack left; it ended",
        ),
        ("print('no answer')", "no answer; it ended with exit code 0"),
    ],
)
def test_a_failure_names_its_cause(failing, program, cause):
    with pytest.raises(RuntimeError, match=cause):
        failing(f"import os, sys\nopen(sys.argv[1] + '/state', 'w').close()\n{program}")


@pytest.mark.slow
def test_a_full_stack_of_block2_is_named(failing):
    program = f"""
import runpy, sys
main = runpy.run_path({str(dmrg._PROGRAM)!r})["main"]
main.__globals__["_STACK_BYTES"] = 2000
main(*sys.argv[1:])
"""
    with pytest.raises(RuntimeError, match="exceeding allowed memory"):
        failing(program)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells the resident memory")
def test_a_process_that_outgrows_max_memory_is_stopped(failing):
    with pytest.raises(MemoryLimitError, match=r"outgrew the 300 MB.*lower bond_dim"):
        failing("import time\nheld = b'x' * 320_000_000\ntime.sleep(30)")


@pytest.mark.slow
def test_runs_are_seeded(scratch):
    ham = molecular_hamiltonian(chain(8))
    with lib.with_omp_threads(1):  # threads add up in any order
        first, second = (upper_bound(ham, "spin", "dmrg", 4, 1000) for _ in range(2))
    assert first == second  # another start changes the last digits


@pytest.mark.slow
@pytest.mark.parametrize("bond_dim", [1, 2])
@pytest.mark.parametrize("sector", ["spin", "sz"])
def test_the_smallest_bond_dimensions_give_a_bound(scratch, sector, bond_dim):
    ham = molecular_hamiltonian(chain(4), spin=2)
    exact = exact_energy(ham, sector)
    assert exact <= upper_bound(ham, sector, "dmrg", bond_dim, 1000) < exact + 0.1
