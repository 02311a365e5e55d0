"""The program that runs block2 in a scratch folder: it reads a pickled job, and prints values."""

import pickle
import sys
from typing import Any

import numpy as np

#: The most that block2 reserves. It touches only what it needs.
_STACK_BYTES = 4 << 30
#: On so few sites a preconditioned step may land on an exact excited state, which no sweep leaves.
_FEW_SITES = 7


def main(folder: str) -> None:
    job = pickle.load(sys.stdin.buffer)

    from block2 import Random
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    h1s, eris, bond_dims = job["h1s"], job["eris"], job["bond_dims"]
    alpha, beta = job["nelec"]
    driver = DMRGDriver(
        scratch=folder,
        symm_type=SymmetryTypes.SU2 if job["pure"] else SymmetryTypes.SZ,
        n_threads=job["threads"],
        stack_mem=int(min(_STACK_BYTES, job["stack_bytes"])),
    )
    Random.rand_seed(1)  # 0 would take the clock
    driver.initialize_system(n_sites=h1s.shape[-1], n_elec=alpha + beta, spin=alpha - beta)

    def operator(k: int) -> Any:
        h1, eri = (h1s[k, 0], eris[k][0]) if job["pure"] else (tuple(h1s[k]), (*eris[k] * 3,)[:3])
        return driver.get_qc_mpo(h1, eri, iprint=0)

    # From a state with random occupations, the sweeps end in a local minimum.
    filling = job["filling"].clip(0.02, 1.98) if job["filling"] is not None else None
    state = driver.get_random_mps(tag="state", bond_dim=job["first_bond_dim"], occs=filling)
    ham = operator(0)
    davidson = "NoPrecond" if h1s.shape[-1] <= _FEW_SITES else None
    driver.dmrg(ham, state, iprint=0, dav_type=davidson, **_schedule(bond_dims))
    size = driver.expectation(state, driver.get_identity_mpo(), state)
    operators = [ham, *map(operator, range(1, len(h1s)))]
    values = np.array([driver.expectation(state, o, state) for o in operators]) / size
    print("\nvalues:", *values.tolist(), flush=True)
    driver.finalize()


def _schedule(bond_dims: list[int]) -> dict[str, Any]:
    """Noise lets the state change while it grows. Sweeps without it end once they gain little."""
    growing = bond_dims.index(bond_dims[-1])
    if not growing:
        growing = len(bond_dims) // 2
    return {
        "n_sweeps": len(bond_dims),
        "bond_dims": bond_dims[: growing + 1],
        "noises": [1e-4] * growing + [1e-5] * 2 + [0],
        "thrds": [1e-5] * growing + [1e-6] * 2 + [1e-8],
        "tol": 1e-6,
    }


if __name__ == "__main__":
    main(sys.argv[1])
