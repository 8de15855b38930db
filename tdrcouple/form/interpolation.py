"""A cubic spline that is of fourth order where the data are smooth, and does not ring at a jump."""

from collections.abc import Callable

import numpy as np
import scipy

from tdrcouple.arrays import Array

SHORTEST_INTERVAL = 1e-5
"""Of the window. A change within it is a jump: it gets no more nodes, and lends no slope to its neighbours."""

_STEEPEST = 3  # times the chord's slope, up to which a cubic stays monotone (Fritsch and Carlson, 1980)


def interpolant(x: Array, y: Array) -> Callable[[Array], Array]:
    """Through the rows of y at the rising x, and level beyond the ends.

    PCHIP is of lower order, and takes 1.8 times the calls on the function generator example.
    """
    if len(x) == 1:
        return lambda t: np.broadcast_to(y[0], (*np.shape(t), y.shape[1]))
    jumps = np.flatnonzero(np.diff(x) <= SHORTEST_INTERVAL * (x[-1] - x[0])) + 1
    slopes = np.vstack(list(map(_spline_slopes, np.split(x, jumps), np.split(y, jumps))))
    widths, rises = (np.diff(each, axis=0)[[0, *range(len(x) - 1), -1]] for each in (x[:, None], y))
    # The gentler chord beside a node limits its slope; near a peak, the larger rise over the longer interval does.
    chords, near_a_peak = np.abs(rises) / widths, scipy.ndimage.maximum_filter1d(rises[:-1] * rises[1:] < 0, 3, axis=0)
    looser = np.maximum(np.abs(rises[:-1]), np.abs(rises[1:])) / np.maximum(widths[:-1], widths[1:])
    steepest = _STEEPEST * np.where(near_a_peak, looser, np.minimum(chords[:-1], chords[1:]))
    spline = scipy.interpolate.CubicHermiteSpline(x, y, slopes.clip(-steepest, steepest))
    return lambda t: spline(np.clip(t, x[0], x[-1]))


def _spline_slopes(x: Array, y: Array) -> Array:
    return scipy.interpolate.CubicSpline(x, y)(x, 1) if len(x) > 1 else np.zeros_like(y)
