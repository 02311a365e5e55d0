"""Test systems and measurement, shared by the benchmarks."""

from __future__ import annotations

import importlib.util
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pyscf import gto, lib, lo

import pyscf_sos
from pyscf_sos import Hamiltonian

WATER = "O 0 0 0; H 0 0.790689573744 0.612217280034; H 0 -0.790689573744 0.612217280034"
NITROGEN = "N 0 0 0; N 0 0 1.1"
#: The paper's upper bound, without the core energy.
FEMOCO_DMRG = -269.060206


class Enough(BaseException):
    """Ends a run from within, once it has shown what is measured."""


def chain(atoms: int, spacing: float = 1.0) -> list[Any]:
    return [("H", (0, 0, spacing * k)) for k in range(atoms)]


def ring(atoms: int, spacing: float = 1.25) -> list[Any]:
    radius, angles = spacing / (2 * np.sin(np.pi / atoms)), 2 * np.pi * np.arange(atoms) / atoms
    return [("H", (radius * np.cos(angle), radius * np.sin(angle), 0)) for angle in angles]


def molecule(
    atom: Any, basis: str = "sto-3g", localised: bool = False, **options: Any
) -> Hamiltonian:
    mol = gto.M(atom=atom, basis=basis, verbose=0, **{"symmetry": not localised, **options})
    orbitals = lo.orth_ao(mol) if localised else None
    return mol.RHF().SOS(algebra="spin-free").prepare(orbitals).get_hamiltonian()


def hubbard(width: int, height: int, u: float, electrons: int) -> Hamiltonian:
    """A periodic lattice with ``t = 1``."""

    def cycle(length: int) -> Any:
        shift = np.roll(np.eye(length), 1, axis=0) - np.eye(length)
        return -np.clip(shift + shift.T, 0, 1)

    h1 = np.kron(cycle(width), np.eye(height)) + np.kron(np.eye(width), cycle(height))
    eri = np.zeros((len(h1),) * 4)
    np.fill_diagonal(eri, u)
    return Hamiltonian(h1, eri, nelec=electrons)


def femoco() -> Hamiltonian:
    """FeMoco-54 as OpenFermion ships it, without the core energy, like the paper's table."""
    spec = importlib.util.find_spec("openfermion")
    assert spec is not None and spec.origin is not None
    path = Path(spec.origin).parent / "resource_estimates/integrals/eri_reiher.h5"
    with h5py.File(path) as file:
        return Hamiltonian(file["h0"][()], file["eri"][()], nelec=54)


def timed(action: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The last result, and the median time."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds))


def megabytes(field: str = "VmHWM") -> float:
    """This process's peak resident memory, or with ``"VmRSS"`` its current one (Linux)."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1.024e-3 * int(line.split()[1]) for line in lines if line.startswith(field))


def reset_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def isolated(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a function in a new process, so that peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


def measured_solve(ham: Hamiltonian, *arguments: Any, **options: Any) -> dict[str, Any]:
    """Solve, and return the figures with the peak memory in all and on top of the start."""
    reset_peak()
    before = megabytes("VmRSS")
    result, seconds = timed(lambda: pyscf_sos.solve(ham, *arguments, **options))
    names = ("e_sos", "e_v2rdm", "violation", "status", "solver", "iterations")
    figures = {name: getattr(result, name) for name in names}
    return {**figures, "seconds": seconds, "peak": megabytes(), "added": megabytes() - before}


def check_out(commit: str, directory: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "x"], input=archive, cwd=directory, check=True)
    return directory


def save_integrals(ham: Hamiltonian, directory: Path) -> Path:
    """As the arguments of ``Hamiltonian``, which every commit can read."""
    path = directory / "integrals.npz"
    np.savez(path, h1=ham.h1, eri=ham.eri, ecore=ham.ecore, nelec=ham.nelec)
    return path


def run_in(checkout: Path, code: str, *arguments: object) -> list[str]:
    """The words that a program prints, with that checkout's packages."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.check_output(command, cwd=checkout, env=environment, text=True).split()


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print(f"\n{lib.num_threads()} threads\n")
    row(*titles)
    print("|" + "---|" * len(titles))
