"""One surrogate of an instant solver over its random inputs and the varied constants, refined where pf is decided."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tdrcouple.plugin import Array, BudgetExhausted, Estimate, Problem, SharedSurrogate, Task
from tdrcouple.sampling import Z95, LifeSample, LimitSample, common_sample, judged, needs_lives, with_error
from tdrcouple_plugins.methods.active_learning.learner import SURROGATE_SHARE
from tdrcouple_plugins.methods.active_learning.limit_uncertainty import LimitUncertainty
from tdrcouple_plugins.methods.active_learning.pool_learner import PoolLearner, Turn
from tdrcouple_plugins.methods.active_learning.service_lives import (
    LEAST_ERROR,
    life_estimate,
    life_turn,
    with_shortcomings,
)

_SAMPLING_SHARE = 0.6  # of the tolerance; in quadrature with the surrogate's it leaves room for the time grid
_SHARE_FOR_LIVES = 0.8  # their sampling stops at three quarters of what it is asked for
_LAST_STREAM = 99  # an estimate must not draw the numbers that its density was fitted to


class SharedInstants(SharedSurrogate):
    def __init__(self, task: Task, variants: Sequence[Problem], tolerance: float, batch: int, reuse: bool) -> None:
        super().__init__(task, tolerance)
        self._seed, self._latest = int(task.rng.integers(2**63)), dict[int, LimitSample | LifeSample]()
        self._learner = PoolLearner(task, variants, batch, reuse)
        if not self._learner.surrogate.ready:
            raise BudgetExhausted(next(self._learner.shortcomings()))

    def sample(self, problem: Problem, per_period: bool, stream: int = 0) -> LimitSample | LifeSample:
        return common_sample(self._task_for(problem, stream), per_period, earlier=self._latest.get(0))

    def refine(
        self, problems: Sequence[Problem], per_period: bool, tolerances: Callable[[Array], Array], conclusive: bool
    ) -> Sequence[LimitSample | LifeSample]:
        return self._learner.refined(lambda: self._turn(problems, tolerances, per_period), conclusive).samples

    def estimates(self, problems: Sequence[Problem]) -> list[Estimate]:
        turn = self._learner.refined(lambda: self._turn(problems, None))
        found = (self._estimate(*each) for each in zip(turn.samples, turn.errors, strict=True))
        return [replace(each, method="active-learning") for each in found]

    def outputs(self, point: Mapping[str, Array], names: Sequence[str], accuracy: float) -> Mapping[str, Array]:
        surrogate = self._learner.surrogate
        mean, std = surrogate.mean(point), surrogate.std(point)
        if any((Z95 * std[name] / accuracy > np.abs(mean[name])).any() for name in names):
            self._learner.learn(point)
        return surrogate.predict(point)

    def _task_for(self, problem: Problem, stream: int = 0) -> Task:
        """Every variant starts from the same seed, for common random numbers."""
        return self._learner.task_for(problem, np.random.default_rng([self._seed, stream]))

    def _turn(
        self, problems: Sequence[Problem], tolerances: Callable[[Array], Array] | None, per_period: bool = False
    ) -> Turn:
        """Without `tolerances`, the method's own holds at every reported time."""
        learner, samples = self._learner, []
        self.task.evaluator.progress("refining the surrogate")
        for index, problem in enumerate(problems):
            samples.append(common_sample(self._task_for(problem), per_period, not tolerances, self._latest.get(index)))
            self._latest[index] = samples[-1]
        wanted = tolerances(np.array([each.pf for each in samples])) if tolerances else [self.tolerance] * len(samples)
        allowed = SURROGATE_SHARE * np.array(wanted)
        if lives := [each for each in samples if isinstance(each, LifeSample)]:
            return life_turn(learner, lives, allowed)
        limits = [each for each in samples if isinstance(each, LimitSample)]
        if not (learner.can_err and any(each.pf for each in limits)):
            return Turn(limits, [0 * each.ends for each in limits], allowed)
        uncertainty = LimitUncertainty(limits, allowed, learner.surrogate, self.task.rng)
        return Turn(limits, uncertainty.errors, allowed, uncertainty.best_runs)

    def _estimate(self, sample: LimitSample | LifeSample, errors: Array) -> Estimate:
        learner, task, tolerance = self._learner, self._task_for(sample.problem, _LAST_STREAM), self.tolerance
        if isinstance(sample, LifeSample):
            return life_estimate(learner, sample, errors, tolerance, task.rng)
        errors = errors.clip(LEAST_ERROR * tolerance * learner.can_err)
        loose = min(max(tolerance, errors.max(initial=0.0)), 0.5)  # finer sampling would be lost on a poor fit
        share = _SHARE_FOR_LIVES if needs_lives(task) else _SAMPLING_SHARE
        estimate = replace(
            task.create("importance-sampling", {"tolerance": share * loose}).run(task), tolerance=tolerance
        )
        if errors.size:
            estimate = judged(
                task.problem, with_error(estimate, task.problem, errors, sample.ends), mend=learner.mend.strip()
            )
        return with_shortcomings(estimate, learner, task, found_failure=bool(errors.size))
