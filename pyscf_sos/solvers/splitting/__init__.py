"""Douglas-Rachford splitting, ``solver="admm"``."""
