"""The spin-free algebra, whose program is a convex Hartree problem."""
