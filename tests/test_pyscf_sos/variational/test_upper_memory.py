"""Upper bounds keep within ``max_memory`` and the system's limits, each in a process of its own."""

import json
import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from oracles import WATER, chain, hubbard_integrals, mean_field, molecular_hamiltonian
from pyscf import fci

from pyscf_sos import Hamiltonian, MemoryLimitError, bracket
from pyscf_sos.variational.upper import UpperBounds

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

MEASURE = """
import json, resource, sys
from pathlib import Path
from pyscf_sos import Hamiltonian, MemoryLimitError
from pyscf_sos.variational.upper import UpperBounds

def megabytes(name):
    fields = Path("/proc/self/status").read_text().split()
    return 1.024e-3 * int(fields[fields.index(name + ":") + 1])

path, upper, max_memory, limit, room = json.loads(sys.argv[1])
ham = Hamiltonian.from_fcidump(path)
if limit:
    kind = getattr(resource, limit)
    used = megabytes({"RLIMIT_AS": "VmSize", "RLIMIT_DATA": "VmData"}[limit])
    resource.setrlimit(kind, (int(1e6 * (used + room)), resource.getrlimit(kind)[1]))
start = megabytes("VmRSS")
Path("/proc/self/clear_refs").write_text("5")  # forgets the peak of reading
try:
    found = UpperBounds(ham, "spin", 100, max_memory).find(upper)
    energy, method = found.upper_bound, found.method
except MemoryLimitError as error:
    energy, method = None, str(error)
print(json.dumps([energy, method, megabytes("VmHWM") - start]))
"""


@pytest.fixture
def measure(tmp_path):
    """The energy, the method or the refusal, and the megabytes that the process grew by."""

    def run(ham, upper, max_memory=4000, limit=None, room=None):
        ham.to_fcidump(path := tmp_path / "FCIDUMP")
        job = json.dumps([str(path), upper, max_memory, limit, room])
        env = os.environ | {"OMP_NUM_THREADS": "1"}
        return json.loads(subprocess.check_output([sys.executable, "-c", MEASURE, job], env=env))

    return run


def lowest(ham):
    solver = fci.direct_spin1.FCI().set(conv_tol=1e-12)
    return solver.kernel(ham.h1, ham.eri, ham.norb, ham.nelec, ecore=ham.ecore)[0]


def polarised(sites, electrons):
    """One spin, for which the tables over strings outweigh the vectors, and the exact energy."""
    h1, eri = hubbard_integrals(sites, 4.0)
    h1[range(sites), range(sites)] = range(0, 3 * sites, 3)
    ham = Hamiltonian(h1, eri, nelec=(electrons, 0))
    return ham, np.linalg.eigvalsh(h1)[:electrons].sum()


def least_accepted(ham, upper):
    for max_memory in range(1, 1000):
        with suppress(MemoryLimitError):
            UpperBounds(ham, "spin", 100, max_memory).settled(upper)
            return max_memory
    pytest.fail(f"{upper} is always refused")


@pytest.fixture(scope="module")
def hydrogens():
    ham = molecular_hamiltonian(chain(6))
    return ham, lowest(ham)


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
@pytest.mark.parametrize(("upper", "room"), [("auto", 200), ("ci", 200), ("dmrg", 1000)])
def test_under_a_limit_of_the_system(measure, hydrogens, upper, room, limit):
    if upper == "dmrg":
        pytest.importorskip("pyblock2")
    ham, exact = hydrogens
    energy, method, _ = measure(ham, upper, limit=limit, room=room)
    assert method == upper.replace("auto", "fci")
    assert exact - 1e-10 < energy < exact + 1e-6


@on_linux
@pytest.mark.slow
def test_a_limit_of_the_system_that_leaves_no_room_for_fci(measure):
    ham, exact = polarised(20, 10)
    assert UpperBounds(ham, "spin", 100, 4000).first_method("auto") == "fci"
    energy, refusal, _ = measure(ham, "fci", limit="RLIMIT_AS", room=140)
    assert energy is None and "(ulimit) leaves" in refusal
    energy, method, _ = measure(ham, "auto", limit="RLIMIT_AS", room=140)
    assert method != "fci" and exact - 1e-10 < energy < exact + 1e-6


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["one spin", "half full", "fourfold", "many orbitals"])
def test_fci_keeps_within_the_least_memory_that_it_accepts(measure, kind):
    if kind == "half full":
        ham = molecular_hamiltonian(chain(10, 0.8))
        exact = lowest(ham)
    elif kind == "fourfold":
        ham = molecular_hamiltonian(chain(9, 0.8), spin=1)
        exact, pairs = lowest(ham), np.triu(np.ones((9, 9)), 1)
        twist = 1e-11 * np.multiply.outer(pairs - pairs.T, pairs - pairs.T)
        ham = Hamiltonian(ham.h1, ham.eri + twist, ham.ecore, ham.nelec)
    else:
        ham, exact = polarised(*{"one spin": (18, 8), "many orbitals": (36, 3)}[kind])
    max_memory = least_accepted(ham, "fci")
    energy, method, growth = measure(ham, "auto", max_memory)
    assert method == "fci" and growth <= max_memory
    assert exact - 1e-8 < energy < exact + 1e-7


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("max_memory", [12, 20])
def test_auto_keeps_within_memory_that_is_too_little_for_fci(measure, max_memory):
    mf = mean_field(WATER, "6-31g")
    energy, method, growth = measure(mf.SOS().get_hamiltonian(), "auto", max_memory)
    assert method == "ci" and growth <= max_memory
    assert mf.CCSD().run().e_tot - 5e-3 < energy <= mf.CISD().run().e_tot + 1e-6


@pytest.mark.parametrize("upper", ["fci", "dmrg"])
def test_a_named_method_that_cannot_fit_is_refused_before_the_solve(upper):
    if upper == "dmrg":
        pytest.importorskip("pyblock2")
    steps, ham = [], Hamiltonian(*hubbard_integrals(14, 4.0), nelec=14)
    with pytest.raises(MemoryLimitError, match=rf"{upper.upper()}.*max_memory is 100 MB.*'ci'"):
        bracket(ham, upper, algebra="spin-free", max_memory=100, callback=steps.append)
    assert not steps
