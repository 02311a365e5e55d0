"""Upper bounds: the energies of variational states, for any ``Hamiltonian``."""
