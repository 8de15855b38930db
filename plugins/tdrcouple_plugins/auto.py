"""Chooses a method from the problem, the cost of the solver and the budget, and says why.

The choice never depends on measured time, so that a seed fixes the result.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from tdrcouple.plugin import Estimate, Method, Task, UnsuitableMethod, hookimpl, why_unsuitable
from tdrcouple_plugins.active_learning.method import MOST_INPUTS, ActiveLearningOptions

_TRIAL_PATHS = 10_000
_TRIAL_HISTORIES = 1000
_COMMON_ENOUGH = 0.01  # plain sampling then needs at most 150,000 paths
_COMMON_ENOUGH_IN_HISTORIES = 0.02
_BUDGET_FOR_SAMPLING = 50_000_000
_BUDGET_FOR_SAMPLING_HISTORIES = 20_000
_BUDGET_FOR_SUBSET = 2500
_REPEATED = {"tolerance": 0.2}  # one descent of subset leaves a factor of two


class _Choice(NamedTuple):
    name: str
    reason: str
    options: Mapping[str, float] = {}


class AutoOptions(ActiveLearningOptions):
    samples: int | None = Field(None, ge=1)
    """Asks for plain sampling, with this number of paths."""


class Auto(Method):
    """Chooses a method from the problem, the solver's cost and the budget. Options pass on to it."""

    name = "auto"
    options_type = AutoOptions
    solver_kinds = ("instant", "history")
    input_kinds = ("random", "convex")
    options: AutoOptions

    def run(self, task: Task) -> Estimate:
        """Take the first choice that suits. If calls cost nothing and it does not converge, try the next too."""
        refusals, best = [], None
        for choice in self._choices(task):
            try:
                method = self._create(task, choice)
                if refusal := why_unsuitable(method, task):
                    raise UnsuitableMethod(refusal)
                estimate = method.run(task)
            except UnsuitableMethod as error:
                refusals.append(f"{choice.name} does not suit: {error}")
                continue
            selection = f"auto chose {choice.name}: {choice.reason}."
            estimate = replace(estimate, method=choice.name, details={"selection": selection, **estimate.details})
            best = min(best or estimate, estimate, key=_uncertainty)
            if best.status != "not_converged" or not task.evaluator.cheap or task.evaluator.remaining < np.inf:
                break
        if best is None:
            raise UnsuitableMethod("\n".join(["no method that it would choose does.", *refusals]))
        return best

    def _choices(self, task: Task) -> Iterator[_Choice]:
        cheap = task.evaluator.cheap and not task.evaluator.predicts
        if task.problem.convex:
            yield _Choice("convex", "the inputs are convex processes")
        elif self.options.samples:
            yield _Choice("monte-carlo", "a number of samples was given")
        elif task.evaluator.history:
            yield from self._for_histories(task)
        elif not cheap or task.evaluator.remaining < _BUDGET_FOR_SAMPLING:
            yield _Choice("active-learning", "the budget is too small for sampling" if cheap else "runs are expensive")
            if len(task.evaluator.reads.intersection(task.problem.random_names)) > MOST_INPUTS:
                yield _Choice("upcrossing", "runs must be spared, and there are too many inputs for a surrogate")
        elif _trial(task, _TRIAL_PATHS).min() >= _COMMON_ENOUGH:
            yield _Choice("monte-carlo", "the solver is cheap, and a trial showed that failure is not rare")
        else:
            yield _Choice("importance-sampling", "the solver is cheap, and a trial showed that failure is rare")
            yield _Choice("subset", "failure is rare, and importance sampling did not converge", _REPEATED)

    def _for_histories(self, task: Task) -> Iterator[_Choice]:
        cheap, budget = task.evaluator.cheap, task.evaluator.remaining
        if cheap and budget >= _BUDGET_FOR_SAMPLING_HISTORIES:
            if _trial(task, _TRIAL_HISTORIES)[-1] >= _COMMON_ENOUGH_IN_HISTORIES:
                yield _Choice("monte-carlo", "trajectories are cheap, and a trial showed that failure is not rare")
            else:
                yield _Choice("subset", "trajectories are cheap, and a trial showed that failure is rare", _REPEATED)
            return
        if _BUDGET_FOR_SUBSET <= budget < np.inf:
            yield _Choice("subset", "the response depends on the load's past, and the budget reaches a small pf")
        samples = {"samples": int(budget)} if budget < _BUDGET_FOR_SUBSET else {}
        yield _Choice("spa-copula", "the response depends on the load's past, and runs must be spared", samples)
        yield _Choice("monte-carlo", "the response depends on the load's past, and nothing else suits")
        yield _Choice("subset", "the response depends on the load's past, and nothing else suits")

    def _create(self, task: Task, choice: _Choice) -> Method:
        taken = task.create(choice.name, {}).options_type.model_fields
        given = {key: value for key, value in self.options.model_dump(exclude_unset=True).items() if key in taken}
        return task.create(choice.name, {**choice.options, **given})


def _trial(task: Task, paths: int) -> np.ndarray:
    """A rough pf at each reported time."""
    return np.asarray(task.create("monte-carlo", {"samples": paths}).run(task).pf)


def _uncertainty(estimate: Estimate) -> tuple[bool, float]:
    """Converged first, then by the relative width of the interval at the last time."""
    if estimate.lower is None or estimate.upper is None:
        return estimate.status != "converged", np.inf
    lower, upper = np.asarray(estimate.lower)[-1], np.asarray(estimate.upper)[-1]
    return estimate.status != "converged", upper / lower if lower > 0 and upper > 0 else np.inf


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [Auto]
