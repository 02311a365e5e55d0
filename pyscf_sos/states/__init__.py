"""The inequalities that single out an irrep or the second state, and how they are found."""
