"""The boundaries that ``docs/architecture.md`` draws."""

import ast
import pickle
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
from oracles import random_hamiltonian, random_operator

import openfermion_sos
import pyscf_sos
from pyscf_sos import Certificate, Hamiltonian, Interval
from pyscf_sos.interval import End
from pyscf_sos.verifier import certify, certify_end

CORE, ADAPTER = (Path(package.__file__).parent for package in (pyscf_sos, openfermion_sos))
TREES = {
    ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text())
    )
    for root in (CORE, ADAPTER)
    for path in root.rglob("*.py")
}
VALUE_TYPES = {
    "certificate",
    "errors",
    "hamiltonian",
    "interval",
    "polynomials",
    "proofs",
    "result",
    "typing",
}
#: The methods of the value types that may import, on first use, what depends on those types.
CONVENIENCES = {
    "pyscf_sos.certificate": {"verify", "save", "load"},
    "pyscf_sos.hamiltonian": {"from_fcidump", "to_fcidump"},
    "pyscf_sos.interval": {"verify", "save", "load"},
    "pyscf_sos.proofs.bracket": {"verify", "save"},
    "pyscf_sos.proofs.gap": {"verify", "save"},
    "pyscf_sos.proofs.witness": {"verify"},
}
SOLVING = {
    "methods",
    "pipeline",
    "properties",
    "relaxation",
    "sdp",
    "solvers",
    "states",
    "variational",
}


def imports(node, skipped=()):
    """Every module that is imported below a node, also in functions and for type checking."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, f"the relative import of {node.module} would go unnoticed"
        for alias in node.names:
            submodule = f"{node.module}.{alias.name}"
            yield submodule if submodule in TREES else node.module
    elif not (isinstance(node, ast.FunctionDef) and node.name in skipped):
        for child in ast.iter_child_nodes(node):
            yield from imports(child, skipped)


GRAPH = {name: set(imports(tree, CONVENIENCES.get(name, ()))) for name, tree in TREES.items()}


def imported_by(folder):
    """The modules of ``pyscf_sos`` that the files of a folder import, without that prefix."""
    names = set().union(*(GRAPH[name] for name in GRAPH if f"{name}.".startswith(f"{folder}.")))
    assert names, f"there is no code in {folder}"
    return {name.partition(".")[2] for name in names if name.split(".")[0] == "pyscf_sos"}


def reached_from(module):
    reached, pending = set(), {module}
    while pending:
        reached |= pending
        pending = set().union(*(GRAPH.get(name, ()) for name in pending)) - reached
    return reached


def test_the_adapter_imports_five_modules_of_the_core():
    allowed = {"", "backend", "certificate", "polynomials", "verifier"}
    assert imported_by("openfermion_sos") <= allowed


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [("verifier", {*VALUE_TYPES, "integrals"}), ("sdp", {"typing", "errors"})],
)
def test_parts_that_stand_alone(folder, allowed):
    assert {name.split(".")[0] for name in imported_by(f"pyscf_sos.{folder}")} <= {folder, *allowed}


@pytest.mark.parametrize("depth", [None, 3, 2], ids=["modules", "subfolders", "folders"])
def test_imports_form_no_circle(depth):
    graph = defaultdict(set)
    for module, imported in GRAPH.items():
        for other in imported:
            source, target = (".".join(name.split(".")[:depth]) for name in (module, other))
            if source != target:
                graph[source].add(target)
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_only_the_entry_points_reach_the_explanation_of_failures():
    modules = [name for name in GRAPH if name.startswith("pyscf_sos.verifier.")]
    explaining = {name for name in modules if "pyscf_sos.verifier.diagnosis" in reached_from(name)}
    assert explaining == {"pyscf_sos.verifier.diagnosis", "pyscf_sos.verifier.entry"}


VERIFYING = """
import pickle, sys
from pathlib import Path
from pyscf_sos import Certificate, Interval

certificate, ham, interval = pickle.loads(Path("proofs.pickle").read_bytes())
assert certificate.verify(ham) == certificate.lower_bound
assert interval.verify() == (interval.lower, interval.upper)
certificate.save("certificate.h5", ham)
interval.save("interval.h5")
assert Certificate.load("certificate.h5").verify() == certificate.lower_bound
assert Interval.load("interval.h5").verify() == (interval.lower, interval.upper)
Path("modules.txt").write_text(" ".join(sys.modules))
"""
HAMILTONIANS = {
    "packed": lambda: random_hamiltonian(3, (2, 1), seed=0),
    "by spin": lambda: random_hamiltonian(3, (2, 1), seed=0, spin_dependent=True),
    "cholesky": lambda: Hamiltonian.from_cderi(np.eye(3), np.ones((2, 6)), nelec=(2, 1)),
}


@pytest.mark.parametrize("kind", HAMILTONIANS)
def test_verifying_loads_no_solver_and_no_pyscf(kind, tmp_path):
    ham, operator = HAMILTONIANS[kind](), random_operator(3, 1)
    draft = Certificate("dqg", "spin", (2, 1), norb=3, energy=0.0, lower_bound=0.0, squares=())
    end = End(multiplier=0.5, rotation=np.zeros((1, 3, 3)), certificate=draft)
    ends = tuple(certify_end(end, sign, ham, operator, 0.0) for sign in (1, -1))
    interval = Interval(ends=ends, ceiling=0.0, operator=operator, hamiltonian=ham)
    (tmp_path / "proofs.pickle").write_bytes(pickle.dumps((certify(draft, ham), ham, interval)))
    subprocess.run([sys.executable, "-c", VERIFYING], cwd=tmp_path, check=True)
    loaded = [name.split(".") for name in (tmp_path / "modules.txt").read_text().split()]
    assert not [name for name in loaded if name[0] == "pyscf"]
    parts = {name[1] for name in loaded if name[0] == "pyscf_sos" and len(name) > 1}
    assert "verifier" in parts and not parts & SOLVING


def reads_a_clock(tree):
    """Whether a module uses ``datetime``, ``timeit``, or more of ``time`` than ``sleep``."""
    used = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used.add((node.value.id, node.attr))
        elif isinstance(node, ast.ImportFrom):
            used.update((node.module, alias.name) for alias in node.names)
    used.discard(("time", "sleep"))
    return any(module in ("time", "timeit", "datetime") for module, _ in used)


def test_at_most_three_modules_read_a_clock():
    readers = [name for name, tree in TREES.items() if reads_a_clock(tree)]
    assert "pyscf_sos.control.clock" in readers and len(readers) <= 3, readers


@pytest.mark.parametrize("package", [CORE, ADAPTER], ids=lambda path: path.name)
def test_few_modules_lie_loose(package):
    assert 0 < len(list(package.glob("*.py"))) <= 10


def test_import_is_light():
    code = "import sys, pyscf_sos; sys.exit('openfermion' in sys.modules or 'picos' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
