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
