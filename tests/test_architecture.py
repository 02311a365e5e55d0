"""The boundaries that ``docs/architecture.md`` draws."""

import ast
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import openfermion_sos
import pyscf_sos

CORE, ADAPTER = (Path(package.__file__).parent for package in (pyscf_sos, openfermion_sos))
MODULES = {module.name for module in pkgutil.iter_modules(pyscf_sos.__path__)}
VALUE_TYPES = {
    "certificate",
    "errors",
    "hamiltonian",
    "interval",
    "polynomials",
    "result",
    "typing",
}


def imported_by(folder):
    """The modules of ``pyscf_sos`` that the files of a folder import, without that prefix."""
    names = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"a relative import in {path} would slip past"
                names.add(node.module)
                if node.module == "pyscf_sos":  # which may import a module by its name
                    names.update(f"pyscf_sos.{a.name}" for a in node.names if a.name in MODULES)
            elif isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
    assert names, f"there is no code in {folder}"
    return {name.partition(".")[2] for name in names if name.split(".")[0] == "pyscf_sos"}


def test_the_adapter_uses_one_door():
    assert imported_by(ADAPTER) <= {"", "backend", "certificate", "polynomials", "verifier"}


@pytest.mark.parametrize(
    ("folder", "allowed"), [("verifier", VALUE_TYPES), ("sdp", {"typing", "errors"})]
)
def test_parts_that_stand_alone(folder, allowed):
    assert {name.split(".")[0] for name in imported_by(CORE / folder)} <= {folder, *allowed}


@pytest.mark.parametrize("package", [CORE, ADAPTER], ids=lambda path: path.name)
def test_few_modules_lie_loose(package):
    assert 0 < len(list(package.glob("*.py"))) <= 10


def test_import_is_light():
    code = "import sys, pyscf_sos; sys.exit('openfermion' in sys.modules or 'picos' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
