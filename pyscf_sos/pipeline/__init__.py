"""From a Hamiltonian and options, through a program and a solver, to a verified result."""
