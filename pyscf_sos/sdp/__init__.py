"""Semidefinite programs and their solvers. Nothing here knows about chemistry."""
