"""What a solve does unless told otherwise. The help shows these without loading a solver."""

ALGEBRA = "dqg"
SECTOR = "spin"
CONV_TOL = 1e-5
BOND_DIM = 250
UPPER_METHODS = ("auto", "fci", "dmrg", "ci")
