"""Turns an algebra, a sector and the symmetries into a semidefinite program, and back."""
