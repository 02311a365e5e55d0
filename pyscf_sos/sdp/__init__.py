"""Semidefinite programs, and the linear algebra that their solvers share. No chemistry."""
