"""Lower bounds for water from each algebra, beside FCI."""

from pyscf import fci, gto

import pyscf_sos

mol = gto.M(atom="O 0 0 0; H 0 0.79 0.61; H 0 -0.79 0.61", basis="sto-3g", verbose=0)
mf = mol.RHF().run()
exact = fci.FCI(mf).kernel()[0]

print(f"{'algebra/sector':20}{'lower bound':>14}{'below FCI':>12}")
for algebra, sector in [
    ("spin-free", "fock"),
    ("g", "fock"),
    ("dqg", "fock"),
    ("dqg", "spin"),
    ("dqg+t1+t2", "spin"),
]:
    sos = pyscf_sos.SOS(mf, algebra=algebra, sector=sector).run()
    print(f"{algebra + '/' + sector:20}{sos.e_sos:14.6f}{exact - sos.e_sos:12.1e}")
print(f"{'FCI':20}{exact:14.6f}")
