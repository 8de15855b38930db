"""A Gaussian-process stand-in for the solver."""
