"""Functions of time that the solver holds and the inputs do not show: an envelope on a load, or a force of its own.

Each run is fitted alone, by a linear model of one step in which the function is a sum of cubic B-splines:

    y[n] = Σₖ aₖ y[n−1−k] + Σₖ cₖ (e u)[n−k] + m[n]

A function that is really there has the same shape in all runs, which is their first singular vector.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from tdrcouple.plugin import Array
from tdrcouple_plugins.surrogates.recurrent.narx import NarxTerms
from tdrcouple_plugins.surrogates.recurrent.narx_search import least_squares
from tdrcouple_plugins.surrogates.recurrent.runs import Histories
from tdrcouple_plugins.surrogates.recurrent.signals import load_signals

_LAGS = 3  # of one oscillator; more would leave the coefficients undetermined
_STEPS_PER_SPLINE, _MOST_SPLINES = 25, 30  # eight steps or more for each unknown
_RUNS = 6
_SHARED = 0.9  # of the sum of squares: what a misfit leaves differs from run to run
_VARIES = 0.1  # of an envelope's mean: less is the noise of a misfit


@dataclass(frozen=True)
class TimeFunctions:
    envelopes: Array
    """(loads, times)"""
    forces: Array
    """(0 or 1, times)"""

    def applied(self, loads: Array) -> Array:
        """The loads (paths, loads, times) that the structure feels."""
        paths, _, times = loads.shape
        forces = np.broadcast_to(self.forces[:, :times], (paths, len(self.forces), times))
        return np.hstack([loads * self.envelopes[:, :times], forces])


def time_functions(runs: Histories) -> TimeFunctions | None:
    """None if the runs show none."""
    _, loads, times = runs.loads.shape
    if (count := min(times // _STEPS_PER_SPLINE, _MOST_SPLINES)) < 4:
        return None
    knots = np.pad(np.linspace(0, times - 1, count - 2), 3, mode="edge")
    splines = scipy.interpolate.BSpline.design_matrix(np.arange(times), knots, 3).toarray().T
    by_load, own = [], []
    for u, y in zip(runs.loads[-_RUNS:], runs.response[-_RUNS:], strict=True):
        modulated = (u[:, None] * splines).reshape(-1, times)
        lagged = NarxTerms(_LAGS, load_signals(len(modulated)), False).regressors(modulated, y)
        rows = np.vstack([lagged[: _LAGS * (1 + len(modulated))], splines])
        weights = least_squares(rows[:, _LAGS:].T, y[_LAGS:])[0][_LAGS:]
        by_load.append(weights[:-count].reshape(loads, count, _LAGS).swapaxes(1, 2) @ splines)
        own.append(weights[-count:] @ splines)
    envelopes = np.ones((loads, times))
    for load, fits in enumerate(np.hstack(by_load)):
        if (shape := _shared_shape(fits)) is not None and shape.std() > _VARIES * shape.mean():
            envelopes[load] = shape
    force = _shared_shape(np.array(own) / (np.linalg.norm(own, axis=1, keepdims=True) + 1e-300))
    if force is None and (envelopes == 1).all():
        return None
    return TimeFunctions(envelopes, np.empty((0, times)) if force is None else force[None])


def _shared_shape(fits: Array) -> Array | None:
    """With a positive mean and a mean square of 1; None if the fits (count, times) have no shape in common."""
    _, sizes, shapes = np.linalg.svd(fits, full_matrices=False)
    if not sizes[0] ** 2 > _SHARED * np.square(sizes).sum():
        return None
    return np.copysign(np.sqrt(fits.shape[1]), shapes[0].sum()) * shapes[0]
