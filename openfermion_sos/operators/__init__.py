"""Reading OpenFermion's operators, and exact arithmetic on their terms."""
