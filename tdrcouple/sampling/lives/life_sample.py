"""Lives near failure as common random numbers, where damage or observations tie their instants together.

No single instant decides such a life, and its margins after failure mean nothing. So each variant lives the whole
lives again, and counts those that fail.
"""

from functools import cached_property

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.method import Task
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.lives.cross_entropy import CrossEntropy
from tdrcouple.sampling.lives.instants import Instants, LifePaths
from tdrcouple.sampling.lives.model import LifeModel

_VALUES, _FEWEST_LIVES, _MOST_LIVES = 2e6, 3000, 8000  # pf to about 5%, which a search needs, in under a second


class LifeSample:
    """`pf` is by the last reported time, or in the worst period. The density goes on from an `earlier` one."""

    reach = 0.25  # pf then changes about twofold, far more than by the chance of which lives cross the limit

    def __init__(self, task: Task, per_period: bool = False, earlier: "LifeSample | None" = None) -> None:
        self.problem, self._task, self._per_period = task.problem, task, per_period
        model = LifeModel(task.problem, task.evaluator)
        self.fitted: CrossEntropy = CrossEntropy(model, task.rng, earlier.fitted if earlier else None)
        self.fitted.adapt(roughly=True)

    @property
    def pf(self) -> float:
        return self._span[2] if self.fitted.pf else 0.0

    def pf_of(self, variant: Problem) -> float:
        start, end, _ = self._span
        failed_at, weights = self._lived(variant)
        return float(probabilities(failed_at, weights, np.array([start]), np.array([end]))[0][0])

    @cached_property
    def _span(self) -> tuple[float, float, float]:
        return deciding_span(self.problem, *self._lived(self.problem), self._per_period)

    @cached_property
    def _drawn(self) -> tuple[Array, Instants, Array]:
        count = np.clip(_VALUES / self.fitted.model.paths.most_instants, _FEWEST_LIVES, _MOST_LIVES)
        return self.fitted.density().draw(int(count), self._task.rng)

    def _lived(self, variant: Problem) -> tuple[Array, Array]:
        """The times of first failure, and weights that sum to about 1."""
        model, (normals, instants, weights) = self.fitted.model, self._drawn
        inputs = LifePaths(variant, self._task.evaluator, model.grid).inputs(normals, instants)
        lives = model.lives_of(normals, instants, inputs, model.respond)
        first, weights = variant.system.combine(lives.first).clip(model.survived + 1), weights * lives.likelihood
        total = max(weights.sum(), 1e-300) if variant.observations or self.fitted.is_common else len(weights)
        return np.append(model.grid.times, np.inf)[first] - rounding(variant), weights / total


def rounding(problem: Problem) -> float:
    """A time by which a node may lie after the reported time that it stands for."""
    return 1e-9 * (problem.time.horizon - problem.time.start)


def probabilities(failed_at: Array, weights: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Of first failure in each span, given survival until its start; and their standard errors."""
    within = (failed_at <= ends[:, None]) & (failed_at > starts[:, None])
    alive = (1 - (failed_at <= starts[:, None]) @ weights).clip(1e-3)
    return (within @ weights / alive).clip(max=1), np.sqrt(within @ weights**2) / alive


def deciding_span(problem: Problem, failed_at: Array, weights: Array, per_period: bool) -> tuple[float, float, float]:
    """The start, the end and the pf of the whole time, or of the worst period. The first span starts at −∞."""
    window = problem.time
    starts, ends = window.periods() if per_period else (np.array([window.start]), np.array(window.report[-1:]))
    starts = np.where(starts > window.start, starts, -np.inf)
    pf, error = probabilities(failed_at, weights, starts, ends)
    worst = (pf - error / 2).argmax()  # not one that a single heavy path has made the worst
    return float(starts[worst]), float(ends[worst]), float(pf[worst])
