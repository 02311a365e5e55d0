"""The help comes at once, and a terminal gets a live bar."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from oracles import FIXTURES

from pyscf_sos import Progress
from pyscf_sos.cli.commands.bound import summary
from pyscf_sos.control.budget import Budget


@pytest.mark.parametrize("words", ["--help", "bound --help", "--version", "bound"])
def test_help_and_usage_errors_load_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "pyscf_sos", *words.split()]
    child = subprocess.run(command, capture_output=True, text=True)
    assert child.returncode == (2 if words == "bound" else 0)
    assert "pyscf-sos" in child.stdout + child.stderr
    loaded = set(re.findall(r"\| +(\w+)", child.stderr))
    assert "argparse" in loaded
    assert not loaded & {"pyscf", "scipy", "h5py", "openfermion", "rich"}


@pytest.mark.parametrize("imports", ["pyscf_sos, pyscf", "pyscf, pyscf_sos"])
def test_the_method_is_there_in_either_order_of_imports(imports):
    code = f"""
import {imports}
mf = pyscf.M(atom="H 0 0 0; H 0 0 0.74", verbose=0).RHF()
assert isinstance(mf.SOS(), pyscf_sos.SOS)
assert issubclass(pyscf_sos.fcidump.FcidumpError, ValueError)
assert not hasattr(pyscf_sos, "nothing") and "solve" in dir(pyscf_sos)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def on_a_terminal(*flags, term="xterm"):
    """What ``bound`` prints to a pipe, and to the terminal that is its standard error."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "pyscf_sos", "bound", FIXTURES / "dimer.fcidump", *flags]
    environment = os.environ | {"TERM": term, "COLUMNS": "80"}
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    printed = child.communicate()[0].decode()
    assert child.returncode == 0
    return printed, shown.decode()


def test_a_terminal_gets_a_bar_with_the_bound_and_the_gap():
    printed, shown = on_a_terminal()
    assert "\x1b[" in shown and "cycle" not in shown
    assert "\x1b" not in printed
    bound = float(re.search(r"lower bound +(\S+)", printed)[1])
    assert bound - 2e-6 < float(re.findall(r"bound (\S+) +gap", shown)[-1]) <= bound + 1e-9


@pytest.mark.slow
def test_quiet_and_dumb_terminals_get_no_bar():
    assert on_a_terminal("--quiet")[1] == ""
    shown = on_a_terminal(term="dumb")[1]
    assert "cycle" in shown and "\x1b" not in shown


def test_the_bar_follows_the_nearest_end():
    budget, found = Budget.of(1000, None), []
    for budget.meter.steps, gap in [(100, 2.0), (200, 1e-3), (800, 1e-3)]:
        found.append(summary(budget, 1e-6, Progress("admm", 5000, -gap, 0.0, 0.0, 1.0))[1])
    assert found == pytest.approx([0.1, 0.5, 0.8])
