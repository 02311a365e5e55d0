"""Records the molecule behind a PySCF object's integrals, and computes them anew from that."""
