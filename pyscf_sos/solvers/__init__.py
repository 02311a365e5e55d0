"""The solvers, each in its own place. ``run`` says what one gets and what it must report."""
