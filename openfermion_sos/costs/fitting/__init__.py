"""Fits spin-free generators to the shape of the DFTHC circuit."""
