import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

if "PYTEST_XDIST_WORKER" in os.environ:
    # Threads that spin beside another worker cost more than they gain.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    phases=[Phase.generate],
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The directory of reference data, which is not part of the repository."""
    path = os.environ.get("PYSCF_SOS_DATA")
    if not path or not Path(path).is_dir():
        pytest.skip("set PYSCF_SOS_DATA to the directory of reference data")
    return Path(path)


@pytest.fixture
def ctrl_c():
    """Let SIGINT interrupt, also in a background job, which inherits it ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def threaded_jobs(monkeypatch):
    """What was handed to other threads, since a program that is too small runs on one."""
    from pyscf_sos.sdp.workers import Workers

    jobs = []

    def recording(method):
        def share_out(workers, job, *arguments, **options):
            if workers.count > 1:
                jobs.append(job)
            return method(workers, job, *arguments, **options)

        return share_out

    for name in ("map", "run"):
        monkeypatch.setattr(Workers, name, recording(getattr(Workers, name)))
    return jobs


@pytest.fixture
def fake_clock(monkeypatch):
    """Time passes only as ``advance`` is called, and by ``tick()`` at each reading."""

    class Clock:
        seconds, tick = 0.0, staticmethod(lambda: 0.0)

        def advance(self, seconds):
            self.seconds += seconds

        def now(self):
            self.advance(self.tick())
            return self.seconds

    clock = Clock()
    monkeypatch.setattr("pyscf_sos.control.clock.now", clock.now)
    return clock


@pytest.fixture
def any_size(monkeypatch):
    """Look for momenta also where dense matrices can check the result."""
    monkeypatch.setattr("pyscf_sos.relaxation.momentum.frame.FEWEST_ORBITALS", 3)


@pytest.fixture
def without_momenta(monkeypatch):
    """Calls a function with sign symmetries alone."""

    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr("pyscf_sos.relaxation.momentum.frame.FEWEST_ORBITALS", 10**6)
            return function(*arguments, **options)

    return call
