"""Learning at points given by their inputs: over whole lives, or over several variants of a problem.

Each turn samples every problem on the surrogate, and measures what the surrogate's errors leave in its pf. The next
runs are those that reduce that most. Once pf is roughly known, some runs far from all others look for what it missed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from tdrcouple.plugin import Array, Problem, StandIn, Task
from tdrcouple.sampling import LifeSample, LimitSample
from tdrcouple.surrogates import learn_actively, rows_of
from tdrcouple_plugins.methods.active_learning.experimental_design import earlier_runs
from tdrcouple_plugins.methods.active_learning.learner import BATCH, CHECKS_TO_STOP, FEW_RUNS, TWINS, Learner
from tdrcouple_plugins.methods.active_learning.spanning import spanning
from tdrcouple_plugins.methods.active_learning.spread_points import Inputs, medians, spread_points

_FEWEST_FIRST_RUNS = 8  # fewer cannot show a curvature
_EXPLORATION_POINTS, _UNEXPLORED = 6, 0.3  # nearer than this to a run, in the surrogate's coordinates, is explored
_EXPLORE_AT = 4.0  # allowances: late enough to know where failure lies, early enough to learn from the runs
_TWIN_STEP = 0.02  # of the way to another state: the same to a surrogate, but another to a mesher
_MIDDLE_POINTS = 30  # from which a spread-out run in the gap between good runs and failed ones is chosen
_SHOWN_TO_FAIL = -1.8  # see Surrogate.feasibility
_BETAS = (0.0, 6.0)  # those that exploration follows; no code asks for more


@dataclass(frozen=True)
class Turn:
    """What the surrogate says of some problems."""

    samples: Sequence[LimitSample | LifeSample]
    errors: Sequence[Array]
    """For each sample, the half-widths that the surrogate leaves in ln pf."""
    allowed: Array
    best_runs: Callable[[int], Inputs] | None = None
    """None if the surrogate allows no failure, or cannot err."""

    @property
    def excess(self) -> float:
        return max(each.max(initial=0.0) / most for each, most in zip(self.errors, self.allowed, strict=True))


class _Runs(dict[str, Array]):
    """A row of points, by input."""

    def __len__(self) -> int:
        return len(self["t"])


class PoolLearner(Learner):
    """It makes the first runs. The formulas of `task.problem` name the outputs to learn."""

    assess: Callable[[], Turn]

    def __init__(self, task: Task, variants: Sequence[Problem], batch: int, reuse: bool) -> None:
        self.task, self._batch = task, batch
        problem, evaluator, middle = task.problem, task.evaluator, medians(variants[0])
        trial, outputs = evaluator.surrogate(), dict.fromkeys(evaluator.outputs, np.zeros(1))
        if any(each.formulas[1].names & outputs.keys() for each in problem.damages.values()):
            outputs |= {name: np.nan_to_num(each) for name, each in trial.learn(middle).items()}
        self._pool = spread_points(task, variants, lambda inputs: outputs)
        whole = spanning(problem, variants, self._pool)
        super().__init__(surrogate := evaluator.over(whole).surrogate())
        self.stand_in = StandIn(evaluator, surrogate.predict, surrogate.with_unknowns)
        self.learn(middle)  # first, so that a solver that cannot take extremes shows that it works
        count = max(surrogate.dimension + 4, _FEWEST_FIRST_RUNS) if surrogate.dimension else 0
        for runs in earlier_runs(whole, surrogate, evaluator, self.most_stored(reuse), count):
            surrogate.learn(runs)
        count -= len(surrogate.runs)
        while self.runs_left and (count > 0 or not surrogate.ready):
            if not (runs := self._farthest(self._pool, max(count, 2))):
                break
            self.learn(runs)
            count = 0

    def task_for(self, problem: Problem, rng: np.random.Generator) -> Task:
        """On the surrogate."""
        return replace(self.task, problem=problem, evaluator=self.stand_in.over(problem), rng=rng)

    def learn(self, points: Inputs) -> None:
        """As far as the budget goes. A run that fails unexpectedly is tried again close by: it may be an accident."""
        for _ in range(1 + TWINS):
            if not (points := _Runs(rows_of(points, slice(self.runs_left)))):
                return
            expected_to_work = self.surrogate.feasibility(points) >= 0
            points = rows_of(
                points, np.flatnonzero(self.surrogate.failed(self.surrogate.learn(points)) & expected_to_work)
            )
            other = rows_of(self._pool, self.task.rng.integers(len(self._pool["t"]), size=len(points["t"])))
            discrete = self.task.problem.discrete
            points = {k: v + _TWIN_STEP * (k not in discrete) * (other[k] - v) for k, v in points.items()}

    def refined(self, assess: Callable[[], Turn], conclusive: bool = True) -> Turn:
        """The last turn. A `conclusive` one also needs exploration, and enough runs to have checked the error bars."""
        self.assess = threadpool_limits.wrap(1)(assess)  # threads only slow such small products
        last = learn_actively(self, partial(self._next_runs, conclusive), partial(self._may_stop, conclusive))
        return last or self.assess()

    def _may_stop(self, conclusive: bool, turn: Turn) -> bool:
        if not self.can_err:
            return True
        finished = not conclusive or (self.explored and self.was_checked(CHECKS_TO_STOP))
        return finished and turn.excess <= 1 and not self._in_the_gap(turn)

    def _next_runs(self, conclusive: bool, turn: Turn) -> _Runs:
        if runs := self._in_the_gap(turn):
            return runs
        if (conclusive and not self.explored and turn.excess <= _EXPLORE_AT) or not turn.best_runs:
            deciding = [
                each for each, most in zip(turn.samples, turn.allowed, strict=True) if most == turn.allowed.min()
            ]
            beta = float(np.clip(-ndtri(min(each.pf for each in deciding)), *_BETAS))
            pool = spread_points(self.task, [each.problem for each in turn.samples], self.surrogate.predict, beta)
            runs = self._farthest(pool, _EXPLORATION_POINTS, _UNEXPLORED * self.was_checked(CHECKS_TO_STOP))
            self.explored = len(runs) <= self.runs_left
        # A search soon moves on, and at each step few runs often suffice.
        count = self._batch if conclusive or self._batch != BATCH else FEW_RUNS
        return runs if runs or not turn.best_runs else _Runs(turn.best_runs(count))

    def _in_the_gap(self, turn: Turn) -> _Runs:
        """Where failure is decided between good runs and failed ones: the deepest such point, and two in the middle."""
        feasibility, found = self.surrogate.feasibility, [rows_of(self._pool, slice(0))]
        for unknown in (each.unknown for each in turn.samples if isinstance(each, LimitSample) and each.unknown):
            if (doubtful := np.flatnonzero((depth := feasibility(unknown)) > _SHOWN_TO_FAIL)).size:
                deepest = rows_of(unknown, doubtful[depth[doubtful].argsort()[:_MIDDLE_POINTS]])
                middle = rows_of(
                    self._pool, np.abs(feasibility(self._pool) - _SHOWN_TO_FAIL / 2).argsort()[:_MIDDLE_POINTS]
                )
                found = [self._farthest(*each, _UNEXPLORED / 3) for each in ((deepest, 1), (middle, 2))]
        return _Runs({name: np.hstack([each[name] for each in found]) for name in self._pool})

    def _farthest(self, pool: Inputs, count: int, least_gap: float = 0.0) -> _Runs:
        return _Runs(rows_of(pool, self.surrogate.farthest(pool, count, least_gap)))
