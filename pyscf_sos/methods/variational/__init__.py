"""Upper bounds: the energies of FCI and DMRG states, for any ``Hamiltonian``."""
