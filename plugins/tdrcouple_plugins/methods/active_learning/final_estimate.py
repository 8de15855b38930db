"""pf(t) from the surrogate, with one interval for its errors, the sampling and the time grid.

The surrogate's and the sampling's errors in ln pf are added in quadrature, and the grid's on top.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tdrcouple.plugin import Array, Paths, Surrogate, Task
from tdrcouple.sampling import (
    NEGLIGIBLE,
    FirstPassage,
    Grid,
    ImportanceDensity,
    MeanShifts,
    PathSample,
    half_widths,
    simulate,
)
from tdrcouple_plugins.methods.active_learning.candidates import stretch_ends
from tdrcouple_plugins.methods.active_learning.screening import Screen
from tdrcouple_plugins.methods.active_learning.surrogate_uncertainty import SurrogateUncertainty

_MOST_PATHS = 300_000  # a pf that needs more has an importance density that misses its failures
_MOST_VALUES = 5e8  # paths times nodes: about a minute
_VALUES_PER_PATH = 500  # a path's weight and predictions cost about as much as this many nodes
# Beyond about a second's work, more sampling error is accepted: up to this factor, if the tolerance has room.
_QUICK_VALUES, _WHEN_SLOW = 5e7, 2.5
_AT_ALL_TIMES = 1.3  # Šidák's widening for five independent looks, so that the interval holds as a band
_SAMPLING_SHARE = 0.25  # of the tolerance: paths on a surrogate are cheap beside one more run


@dataclass(frozen=True)
class FinalEstimate:
    passage: FirstPassage
    uncertainty: SurrogateUncertainty
    curves: tuple[Array, Array, Array]
    """pf, lower and upper at every node."""

    @property
    def reported(self) -> list[Array]:
        return [each[self.passage.grid.reported] for each in self.curves]

    @property
    def widths(self) -> Array:
        return half_widths(self.passage.problem, *self.reported)


def sampled_estimate(
    task: Task,
    surrogate: Surrogate,
    grid: Grid,
    parts: list[tuple[MeanShifts, float]],
    uncertainty: SurrogateUncertainty,
    tolerance: float,
    rng: np.random.Generator,
) -> FinalEstimate:
    """By importance sampling on the surrogate, with these parts of a mixture of mean shifts."""
    problem = task.problem
    surrogate_error = uncertainty.widths.max()
    wanted = _SAMPLING_SHARE * max(tolerance, min(surrogate_error, 0.5))

    def estimate(counted: FirstPassage) -> FinalEstimate:
        curves = counted.correction().applied(*_with_surrogate_error(counted, uncertainty))
        return FinalEstimate(counted, uncertainty, curves)

    def enough(counted: FirstPassage) -> bool:
        values, width = counted.paths * len(counted.grid.times), counted.sampling_widths().max()
        work = values * len(problem.modes) + _VALUES_PER_PATH * counted.paths
        allowed = wanted * np.clip(work / _QUICK_VALUES, 1, _WHEN_SLOW)
        if wanted < width <= allowed and _AT_ALL_TIMES * surrogate_error < tolerance < estimate(counted).widths.max():
            allowed = wanted  # more paths may yet meet the tolerance
        done = max((allowed / width) ** 2 if width else 1, counted.paths / _MOST_PATHS, values / _MOST_VALUES)
        task.evaluator.progress("active-learning: sampling the surrogate,", min(done, 1.0))
        return done >= 1 or not width < np.inf

    screens: dict[int, Screen] = {}

    def margins(grid: Grid, states: list[Array]) -> Array:
        if len(grid.times) not in screens:
            screens[len(grid.times)] = Screen(problem, grid, surrogate)
        return screens[len(grid.times)](states)

    def batches(paths: Paths) -> Iterator[Iterator[PathSample]]:
        return ImportanceDensity(problem, paths, parts, rng).batches(rng)

    return estimate(simulate(task, batches, enough, grid=grid, margins=margins, tolerance=tolerance))


def _with_surrogate_error(passage: FirstPassage, uncertainty: SurrogateUncertainty) -> tuple[Array, Array, Array]:
    """The surrogate's error is measured on fewer paths, so it is applied as a ratio where it can be."""
    nodes, ends = np.arange(len(passage.grid.times)), stretch_ends(passage.grid)
    known = uncertainty.pf > 0
    with np.errstate(divide="ignore"):
        below, above = (
            np.interp(nodes, ends[known], np.abs(np.log(bound[known] / uncertainty.pf[known])).clip(max=50))
            if known.any()
            else 50.0
            for bound in (uncertainty.lower, uncertainty.upper)
        )
    # Over a path's many instants, large errors nearly always add a failure, so the draws understate how low pf may be.
    below = np.maximum(below, above)
    pf, lower, upper = passage.on_grid(below, above, _AT_ALL_TIMES)
    stretch = np.searchsorted(ends, nodes)
    unseen = (pf == 0) | ~known[stretch]
    upper = np.where(unseen, np.fmax(uncertainty.upper[stretch], pf).clip(NEGLIGIBLE), upper)
    return pf, np.where(unseen, 0.0, lower), upper.clip(max=1)
