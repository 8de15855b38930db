"""When to stop, and where to run the solver next."""

import numpy as np
from scipy.special import ndtri

from tdrcouple.sampling import Points
from tdrcouple_plugins.methods.active_learning.experimental_design import (
    UNEXPLORED,
    points_beside_failures,
    remote_points,
)
from tdrcouple_plugins.methods.active_learning.learner import BATCH, CHECKS_TO_STOP, FEW_RUNS, SURROGATE_SHARE
from tdrcouple_plugins.methods.active_learning.reliability_model import Iteration, ReliabilityModel

_REMOTE_POINTS, _FEW_INPUTS = 4, 3  # with more inputs half as many, since the side points are then remote too
_SIDE_PAIRS = 3  # each has about an even chance to come upon a second mechanism that shares the load
_MOST_EXPLORATIONS = 4  # or a response that is hard to learn would spend its budget on them
_EXPLORE_AT = 0.6  # the half-width at which the place of failure is known; the runs then still teach much
_UPSET = 2.0  # a factor in pf, after which the failures lie elsewhere than where it explored
_SETTLED = 2.5  # tolerances: a wider interval after an exploration shows that it found something
_ALMOST = 2.0  # within this factor of the aim, a few more runs often reach it
_HOPELESS = 3.0  # a half-width beyond which all are alike
_ROUNDS_OF_TREND = 5  # a single round's width is too noisy to show one


class StoppingRule:
    """Met when pf is known to the tolerance, a run has failed the structure, and exploration has upset nothing.

    While it is not met, it notes in the iteration which runs it requires.
    """

    def __init__(self, model: ReliabilityModel, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        self._target = SURROGATE_SHARE * tolerance
        self._explorations = 0
        self._pf_when_explored = np.nan
        self._settled_since_exploring = False
        self._widths: list[tuple[int, float]] = []

    def __call__(self, iteration: Iteration) -> bool:
        model, tolerance = self._model, self._tolerance
        width = iteration.uncertainty.widths.max() if iteration.uncertainty else 0.0
        points = self._exploration_points(iteration, width)
        self._show_progress(iteration, width, len(points))
        if points:
            iteration.required, iteration.exploring = points, True
            return False
        iteration.almost_done = width <= _ALMOST * self._target
        beyond = model.point_beyond_the_limit() if width <= self._target else model.no_points()
        iteration.required = Points.joined([beyond, model.point_at_the_crash_boundary(tolerance)])
        if not width <= self._target or iteration.required or not model.was_checked(CHECKS_TO_STOP):
            return False
        estimate = iteration.estimate = model.final_estimate(tolerance)
        if estimate is None or estimate.widths.max() <= tolerance:
            return True
        iteration.uncertainty, width = estimate.uncertainty, estimate.uncertainty.widths.max()
        self._target = 0.8 * min(self._target, width)  # a fifth less, so that the next estimate is worth its time
        return bool(width <= SURROGATE_SHARE * tolerance / 2)  # the rest is then not the surrogate's error

    def _show_progress(self, iteration: Iteration, width: float, exploring: int) -> None:
        """The runs to come are a guess: the width is taken to go on falling at its recent rate."""
        model = self._model
        runs, excess = len(model.surrogate.runs), float(np.log(np.clip(width, self._target, _HOPELESS) / self._target))
        self._widths.append((runs, excess))
        before, then = self._widths[-_ROUNDS_OF_TREND:][0]
        fall = (then - excess + np.log(2)) / (runs - before + max(BATCH, model.surrogate.dimension))
        to_explore = exploring or (0 if model.explored else 2 * _SIDE_PAIRS + _REMOTE_POINTS // 2)
        needed = max(to_explore, int(np.ceil(excess / fall)) if fall > 0 else model.runs_left + 1)
        left = f"about {needed} more runs" if needed <= model.runs_left else f"may need all {model.runs_left} runs left"
        found = "no failure found yet"
        if iteration.uncertainty:
            known = f"± {width:.0%}" if width < 1 and model.was_checked() else "roughly"
            found = f"pf {iteration.uncertainty.pf[-1]:.1e} {known}"
        model.task.evaluator.progress(f"active-learning: {found}, {left if needed else 'finishing'}")

    def _exploration_points(self, iteration: Iteration, width: float) -> Points:
        """Runs that the surrogate would not ask for, when they are due: beside the known failures, and far from all.

        A response with kinks has shown several mechanisms, so it is explored until a search finds no more.
        """
        model, pf = self._model, iteration.uncertainty.pf[-1] if iteration.uncertainty else 0.0
        kinked, settled = model.surrogate.kinked, width <= _SETTLED * self._tolerance
        self._settled_since_exploring &= settled
        model.explored = self._explorations >= _MOST_EXPLORATIONS or bool(
            pf / _UPSET <= self._pf_when_explored <= pf * _UPSET and (self._settled_since_exploring or not kinked)
        )
        if model.explored or not (settled or (width <= _EXPLORE_AT and not self._explorations)):
            return model.no_points()
        self._explorations += 1
        self._pf_when_explored, self._settled_since_exploring = pf, settled
        count = _REMOTE_POINTS if model.surrogate.dimension <= _FEW_INPUTS else _REMOTE_POINTS // 2
        points = _remote_points(model, iteration, count, UNEXPLORED)
        if failures := model.predicted and model.predicted.points:
            beside = points_beside_failures(model.problem, model.surrogate, failures, _SIDE_PAIRS, model.task.rng)
            points = Points.joined([beside, points])
        model.explored = len(points) <= model.runs_left
        return points


def next_runs(model: ReliabilityModel, batch: int | None, iteration: Iteration) -> Points:
    """The acquisition: the runs that the stopping rule requires, then those that most reduce the error of pf."""
    jobs, points = model.task.evaluator.jobs, iteration.required
    batch = batch or (jobs if jobs > BATCH else FEW_RUNS if iteration.almost_done else BATCH)
    if iteration.uncertainty and not iteration.exploring:
        points = Points.joined([points, iteration.uncertainty.best_runs(batch - len(points))])
    return points or _remote_points(model, iteration, batch, -1.0)


def _remote_points(model: ReliabilityModel, iteration: Iteration, count: int, least_gap: float) -> Points:
    """Out to β + 1, since a mechanism beyond that adds only a few percent to pf."""
    radius = float(np.clip(1 - ndtri(iteration.uncertainty.pf[-1] if iteration.uncertainty else 0.0), 3, 6.5))
    return remote_points(model.problem, model.surrogate, radius, count, least_gap, model.task.rng)
