"""The program that runs block2 in a scratch folder.

Its first message is the job. Each later one is a stage of sweeps, which it answers with the
matrices of the Hamiltonian and of the identity between its states, and with their tensors.
"""

import sys
from multiprocessing.connection import Connection

from pyscf_sos.variational.dmrg.block2_tensors import exported

#: The most that block2 reserves. It touches only what it needs.
_STACK_BYTES = 4 << 30
#: On so few sites a preconditioned step may land on an exact excited state, which no sweep leaves.
_FEW_SITES = 7


def main(folder: str, descriptor: str) -> None:
    connection = Connection(int(descriptor))
    job = connection.recv()

    from block2 import Random
    from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

    h1s, eris, (alpha, beta) = job.pop("h1s"), job.pop("eris"), job["nelec"]
    symmetry = SymmetryTypes.SU2 if job["pure"] else SymmetryTypes.SZ
    driver = DMRGDriver(
        scratch=folder,
        symm_type=symmetry | SymmetryTypes.CPX if job["is_complex"] else symmetry,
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
    h1, eri = (h1s[0], eris[0]) if job["pure"] else (tuple(h1s), (*eris * 3,)[:3])
    davidson = "NoPrecond" if h1s.shape[-1] <= _FEW_SITES else None
    states = [
        driver.get_random_mps(f"state{root}", job["first_bond_dim"], occs=job["filling"])
        for root in range(job["root"] + 1)
    ]
    exact, identity = driver.get_qc_mpo(h1, eri, iprint=0), driver.get_identity_mpo()
    ham, built_for = exact, 0.0
    while True:
        cutoff, stage = connection.recv()
        if cutoff != built_for:
            ham, built_for, svd = exact, cutoff, MPOAlgorithmTypes.FastBlockedSVD
            if cutoff:
                ham = driver.get_qc_mpo(h1, eri, algo_type=svd, cutoff=cutoff, iprint=0)
        for root, state in enumerate(states):
            # The sweeps move the states that they avoid, so they get copies.
            avoided = [driver.copy_mps(one, f"avoided{k}") for k, one in enumerate(states[:root])]
            penalty = (
                {"proj_mpss": avoided, "proj_weights": [job["penalty"]] * root} if root else {}
            )
            driver.dmrg(ham, state, iprint=0, dav_type=davidson, **penalty, **stage)
        matrices = [
            [[driver.expectation(bra, operator, ket).real for ket in states] for bra in states]
            for operator in (exact, identity)
        ]
        connection.send((matrices, [exported(state) for state in states]))


if __name__ == "__main__":
    main(*sys.argv[1:])
