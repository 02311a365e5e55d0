"""A primal-dual interior-point method, ``solver="ipm"``."""
