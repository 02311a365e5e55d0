"""The program that ``dmrg_energy`` runs: it turns ``job.npz`` in a folder into ``energy.npy``."""

import sys
from pathlib import Path

import numpy as np


def main(folder: Path) -> None:
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    job = np.load(folder / "job.npz")
    h1s, eris, bond_dim = job["h1s"], job["eris"], int(job["bond_dim"])
    alpha, beta = job["nelec"].tolist()
    driver = DMRGDriver(
        scratch=str(folder),
        symm_type=SymmetryTypes.SU2 if job["pure"] else SymmetryTypes.SZ,
        n_threads=int(job["threads"]),
    )
    driver.initialize_system(n_sites=h1s.shape[-1], n_elec=alpha + beta, spin=alpha - beta)
    h1, eri = (h1s[0], eris[0]) if job["pure"] else (tuple(h1s), tuple(eris))
    operator = driver.get_qc_mpo(h1, eri, iprint=0)
    state = driver.get_random_mps(tag="state", bond_dim=bond_dim)
    schedule = {"noises": [1e-4] * 4 + [1e-5] * 4 + [0], "thrds": [1e-10] * 9}
    driver.dmrg(operator, state, n_sweeps=20, bond_dims=[bond_dim], iprint=0, **schedule)
    size = driver.expectation(state, driver.get_identity_mpo(), state)
    np.save(folder / "energy.npy", driver.expectation(state, operator, state) / size)
    driver.finalize()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
