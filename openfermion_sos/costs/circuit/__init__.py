"""The DFTHC circuit of Low et al.: its tables, its gates and qubits, and their errors."""
