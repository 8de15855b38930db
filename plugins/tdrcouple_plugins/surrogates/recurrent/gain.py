"""The part of a response that is a power of the variables, as a stress is of a section's size.

Over the range of a design variable, 1/h² is far from any polynomial of few terms. The model learns the response divided
by the gain Π (pᵢ / p̄ᵢ)^aᵢ, whose powers come from a regression of the runs' logarithmic sizes.
"""

import numpy as np

from tdrcouple.plugin import Array

_WIDE = 0.2  # a c.o.v. among the runs; below it a quadratic follows 1/h² to about 1%, and the powers are mostly noise
_POWERS_IN = 0.5  # mechanics gives multiples of this, and rounding keeps the runs' chance sizes out of the gain


def gain_powers(ratios: Array, response: Array, positive: Array) -> Array:
    """The aᵢ, from each run's pᵢ / p̄ᵢ. They are zero for variables that are not positive or hardly vary."""
    powers, sizes = np.zeros(len(positive)), np.sqrt(np.square(response).mean(axis=1))
    wide = positive & (ratios > 0).all(axis=0) & (ratios.std(axis=0) > _WIDE)
    if wide.any() and (sizes > 0).all() and len(sizes) > 2 * (wide.sum() + 1):
        logarithms = np.log(ratios[:, wide])
        slopes = np.linalg.lstsq(logarithms - logarithms.mean(axis=0), np.log(sizes))[0]
        powers[wide] = _POWERS_IN * np.round(slopes / _POWERS_IN)
    return powers


def gain(ratios: Array, powers: Array) -> Array:
    """(paths, 1). A variable that is not positive after all gives NaN, as a path on which the model diverges does."""
    used = powers != 0
    return np.prod(np.where(ratios > 0, ratios, np.nan)[:, used] ** powers[used], axis=1, keepdims=True)
