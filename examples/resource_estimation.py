"""From a molecule to a Toffoli count, and to the input of a circuit."""

import tempfile
from pathlib import Path

import numpy as np
from pyscf import ao2mo, gto

import openfermion_sos as ofs
import pyscf_sos

mol = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="sto-3g", verbose=0)
mf = mol.RHF().run()
mo = mf.mo_coeff
ham = pyscf_sos.Hamiltonian(
    mo.T @ mf.get_hcore() @ mo, ao2mo.full(mol, mo), mol.energy_nuc(), mol.nelec
)
# The cost grows with the gap to the lower bound, so a variational energy is on the safe side.
energy = mf.e_tot


def report(step, decomposition):
    cost = ofs.estimate_cost(decomposition, energy, precision=1e-3)
    print(
        f"{step:12}Λ = {cost.normalization:6.2f}   λ_eff = {cost.lambda_eff:5.2f}   "
        f"{cost.walk_steps} steps of {cost.toffolis_per_step} Toffolis = {cost.toffolis:.2e}"
    )


# 1. Write H as a lower bound plus a sum of squares, for this number of electrons.
dec = ofs.from_certificate(pyscf_sos.solve(ham, "spin-free", "n").certificate)
print(f"N2: lower bound {dec.lower_bound:.6f}, Hartree-Fock {energy:.6f}")
report("as solved", dec)

# 2. Mix and shift the generators, for fewer steps. They still prove the bound.
dec = ofs.minimize_normalization(dec, leading=35)
report("minimised", dec)
print(f"{'':12}the new generators prove {dec.certificate.verify(ham):.6f}")

# 3. Drop the smallest generators, for cheaper steps.
truncation = ofs.truncate(dec, max_error=3e-4)
report("truncated", truncation.decomposition)
print(
    f"{'':12}{truncation.dropped} generators fewer; no energy falls by over {truncation.error:.1e}"
)

# 4. Write the factors for a DFTHC circuit.
with tempfile.TemporaryDirectory() as directory:
    path = Path(directory, "factors.npz")
    ofs.export_dfthc(truncation.decomposition, path)
    with np.load(path) as factors:
        print("exported   ", ", ".join(f"{key} {array.shape}" for key, array in factors.items()))

# 5. A larger algebra closes the gap, though no circuit is known for it.
algebras = ["spin-free/fock", "spin-free/n", "g/n", "dqg/n"]
print()
print(ofs.compare_costs(ham, energy, algebras, conv_tol=1e-3, max_cycle=40, max_error=3e-4))
