"""The mast as an Euler–Bernoulli cantilever under an evenly spread force, by its first three modes."""

import numpy as np
from scipy.signal import lsim

HEIGHT, SIDE, DENSITY, DAMPING = 6.0, 0.1, 7850.0, 0.02
ROOTS = (1.875104, 4.694091, 7.854757)  # of cos(x) cosh(x) = -1


def sway(t, F, E):
    mass = DENSITY * SIDE**2 * HEIGHT
    top = np.zeros(len(t))
    for number, root in enumerate(ROOTS):
        omega = root**2 * np.sqrt(E * SIDE**4 / 12 / (mass * HEIGHT**3))
        # A mode whose mean square is 1 has this mean, and ±2 at the top.
        mean = 2 / root * (np.sinh(root) - np.sin(root)) / (np.cosh(root) + np.cos(root))
        _, amplitude, _ = lsim(([mean / mass], [1, 2 * DAMPING * omega, omega**2]), F, t)
        top += 2 * (-1) ** number * amplitude
    return top
