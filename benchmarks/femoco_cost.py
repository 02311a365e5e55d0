"""The cost of phase estimation for FeMoco-54, from the integrals that OpenFermion ships."""

import argparse
import time

from common import FEMOCO_DMRG, femoco

import openfermion_sos as ofs
import pyscf_sos

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sector", choices=["fock", "n"], default="n")
parser.add_argument("--max-cycle", type=int, default=300, help="iterations of the minimisation")
parser.add_argument("--leading", type=int, default=300, help="generators that are mixed")
parser.add_argument("--max-error", type=float, default=3e-4, help="of the truncation, in Hartree")
options = parser.parse_args()

ham = femoco()
start = time.process_time()


def report(step, decomposition):
    cost = ofs.estimate_cost(decomposition, FEMOCO_DMRG, precision=1e-3)
    print(
        f"{step:16}{len(decomposition.certificate.density.vectors):6}{cost.normalization:9.2f}"
        f"{cost.lambda_eff:8.2f}{cost.walk_steps:8}{cost.toffolis_per_step:10}"
        f"{cost.toffolis:10.2e}{time.process_time() - start:8.0f}",
        flush=True,
    )


dec = ofs.from_certificate(pyscf_sos.solve(ham, "spin-free", options.sector, 1e-6).certificate)
print(f"spin-free/{options.sector}: lower bound {dec.lower_bound:.9f}")
print(
    f"{'':16}{'R':>6}{'Λ':>9}{'λ_eff':>8}{'steps':>8}{'per step':>10}{'Toffolis':>10}{'CPU s':>8}"
)
report("as solved", dec)
report("0 iterations", ofs.minimize_normalization(dec, max_cycle=0))
limits = {"max_cycle": options.max_cycle, "max_time": None, "leading": options.leading}
dec = ofs.minimize_normalization(dec, **limits)
report(f"{options.max_cycle} iterations", dec)
truncation = ofs.truncate(dec, max_error=options.max_error)
report("truncated", truncation.decomposition)
print(f"truncation error at most {truncation.error:.2e}")
print(f"the minimised generators claim {dec.lower_bound:.9f}", end=" ")
print(f"and prove {dec.certificate.verify(ham):.9f}")

df = ofs.compare_costs(ham, FEMOCO_DMRG, [], df_threshold=1.25e-3).double_factorization
print(
    f"double factorisation with BLISS: λ = {df.normalization:.1f}, {df.walk_steps} steps of "
    f"{df.toffolis_per_step} Toffolis = {df.toffolis:.3e}, on {df.logical_qubits} qubits"
)
