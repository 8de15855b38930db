"""How well a probability is known."""

import numpy as np
from scipy.special import betaincinv

from tdrcouple.plugin import Array, Problem

Z95 = 1.959964
NEGLIGIBLE = 1e-10
_SHARE_THAT_MATTERS = 1e-3


def binomial_interval(count: Array, trials: int) -> tuple[Array, Array]:
    """Clopper and Pearson's 95% interval, which holds for few failures too."""
    lower = np.where(count > 0, betaincinv(np.maximum(count, 1), trials - count + 1, 0.025), 0.0)
    upper = np.where(count < trials, betaincinv(count + 1, np.maximum(trials - count, 1), 0.975), 1.0)
    return lower, upper


def floor_of_interest(problem: Problem, pf: Array) -> float:
    """Below this, pf need not be known to a relative tolerance.

    A time that the user asked for counts down to a negligible pf. A default time counts only while its pf
    would show beside the last.
    """
    return NEGLIGIBLE if problem.time.report_given else max(NEGLIGIBLE, _SHARE_THAT_MATTERS * pf[-1])


def half_widths(problem: Problem, pf: Array, lower: Array, upper: Array) -> Array:
    """Relative, at each reported time. Zero at earlier times that are surely below the floor of interest."""
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(pf > 0, (upper - lower) / 2 / pf, np.inf)
    relative[:-1][upper[:-1] <= floor_of_interest(problem, pf)] = 0.0
    return relative


def listed_times(problem: Problem, chosen: Array) -> str:
    times = [f"{time:g}" for time in np.array(problem.time.report)[chosen]]
    return ", ".join(times if len(times) <= 6 else [*times[:3], "...", times[-1]])
