"""A full disk or a signal costs neither the result nor the old file, and leaves nothing behind."""

import errno
import os
import signal
import tempfile
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
from full_disk import room_for
from oracles import exact_energy, random_hamiltonian

from pyscf_sos import Certificate, Hamiltonian, solve
from pyscf_sos.files.hdf5_output import writing_hdf5

HAM = random_hamiltonian(3, (2, 1), 0)


def test_save_fails_cleanly_wherever_the_room_ends(tmp_path):
    certificate, path = solve(HAM).certificate, tmp_path / "cert.h5"
    certificate.save(path, HAM)
    whole = path.read_bytes()
    for room in np.linspace(0, len(whole) - 1, 12).astype(int):
        with pytest.raises(OSError) as caught, room_for(room):
            certificate.save(path, HAM)
        assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
        assert list(tmp_path.iterdir()) == [path]
        assert path.read_bytes() == whole


def test_structures_that_never_reached_the_disk_can_be_read_back(tmp_path):
    with pytest.raises(OSError, match="too large"), room_for(0), writing_hdf5(tmp_path / "f") as f:
        f["large"] = np.ones(10**6)
        for k in range(300):
            f[f"{k % 7}/{k}"] = [k]
        cache = f.id.get_mdc_config()
        cache.set_initial_size, cache.initial_size, cache.min_size = True, 1024, 1024
        f.id.set_mdc_config(cache)
        found = [f[f"{k % 7}/{k}"][0] for k in range(300)]
    # Not in the block, where the error of the write could replace that of the assertion.
    assert found == list(range(300))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("algebra", "solver"), [("dqg", "admm"), ("dqg", "ipm"), ("spin-free", "auto")]
)
def test_a_failed_checkpoint_is_a_warning(tmp_path, algebra, solver):
    path = tmp_path / "state.h5"
    solve(HAM, algebra, solver=solver, max_cycle=2, checkpoint=path)
    earlier = path.read_bytes()
    with pytest.warns(RuntimeWarning, match="state.h5 was not written") as caught, room_for(1000):
        result = solve(HAM, algebra, solver=solver, checkpoint=path)
    assert len(caught) == 1
    assert result.converged
    assert result.e_sos <= exact_energy(HAM, result.sector)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == {path: earlier}


def test_a_disk_that_is_full_at_the_start_does_not_prevent_the_run(tmp_path, monkeypatch):
    full = Mock(side_effect=OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    assert solve(HAM, checkpoint=tmp_path / "state.h5").converged
    assert full.called and (tmp_path / "state.h5").exists()


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_waits_for_the_write(tmp_path, monkeypatch):
    certificate, write, pending = solve(HAM).certificate, os.pwrite, [signal.SIGINT]

    def interrupted(*arguments):
        if pending:
            signal.raise_signal(pending.pop())
        return write(*arguments)

    monkeypatch.setattr(os, "pwrite", interrupted)
    with pytest.raises(KeyboardInterrupt):
        certificate.save(tmp_path / "cert.h5")
    assert Certificate.load(tmp_path / "cert.h5").verify(HAM) == pytest.approx(
        certificate.lower_bound, abs=1e-12
    )

    def arm_at_the_last_step(progress):
        pending.extend([signal.SIGINT] * (progress.iteration == 6 and not pending))

    state = tmp_path / "state.h5"
    result = solve(HAM, solver="ipm", max_cycle=6, checkpoint=state, callback=arm_at_the_last_step)
    assert result.status == "interrupted"
    with h5py.File(state) as file:
        assert file["iteration"][()] == 6


@pytest.mark.parametrize("algebra", ["dqg", "spin-free"])
def test_a_checkpoint_knows_its_job_at_any_scale(tmp_path, algebra):
    def run(h1):
        ham = Hamiltonian(1e-10 * h1, 1e-10 * HAM.eri, 0.0, HAM.nelec)
        return solve(ham, algebra, conv_tol=1e-15, max_cycle=2, checkpoint=tmp_path / "state.h5")

    first = run(HAM.h1)
    assert run(HAM.h1 * (1 + 1e-14)).iterations > first.iterations
    with pytest.raises(ValueError, match="another Hamiltonian"):
        run(HAM.h1 * 1.01)
