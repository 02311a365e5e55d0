"""Checks arrays of integrals, and brings them to the forms that a Hamiltonian stores."""
