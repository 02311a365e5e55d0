"""The program that runs block2 in a scratch folder: it reads a pickled job, and prints values.

They are the matrices of the identity and of each operator between the states up to the root.
"""

import pickle
import sys
from typing import Any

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
    driver.initialize_system(
        n_sites=h1s.shape[-1],
        n_elec=alpha + beta,
        spin=alpha - beta,
        pg_irrep=job["irrep"],
        orb_sym=job["orbsym"],
    )

    def operator(k: int) -> Any:
        h1, eri = (h1s[k, 0], eris[k][0]) if job["pure"] else (tuple(h1s[k]), (*eris[k] * 3,)[:3])
        return driver.get_qc_mpo(h1, eri, iprint=0)

    ham = operator(0)
    states: list[Any] = []
    davidson = "NoPrecond" if h1s.shape[-1] <= _FEW_SITES else None
    for root in range(job["root"] + 1):
        # On many orbitals, the sweeps from random occupations end in a local minimum.
        state = driver.get_random_mps(f"state{root}", job["first_bond_dim"], occs=job["filling"])
        # The sweeps move the states that they avoid, so they get copies.
        avoided = [driver.copy_mps(lower, f"avoided{k}") for k, lower in enumerate(states)]
        penalty = {"proj_mpss": avoided, "proj_weights": [job["penalty"]] * root} if root else {}
        driver.dmrg(ham, state, iprint=0, dav_type=davidson, **penalty, **_schedule(bond_dims))
        states.append(state)
    operators = [driver.get_identity_mpo(), ham, *map(operator, range(1, len(h1s)))]
    values = [
        driver.expectation(bra, o, ket) for o in operators for bra in states for ket in states
    ]
    print("\nvalues:", *map(float, values), flush=True)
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
