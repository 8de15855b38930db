"""Chooses a method from the problem, the cost of the solver and the budget, and says why.

The choice never depends on measured time, so that a seed fixes the result.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from tdrcouple.plugin import Estimate, Method, Task, UnsuitableMethod, hookimpl, why_unsuitable
from tdrcouple_plugins.active_learning.method import ActiveLearningOptions

_TRIAL_PATHS = 10_000
_TRIAL_HISTORIES = 1000
_COMMON_ENOUGH = 0.01  # plain sampling then needs at most 150,000 paths
_COMMON_ENOUGH_IN_HISTORIES = 0.02
_BUDGET_FOR_SAMPLING = 50_000_000
_BUDGET_FOR_SAMPLING_HISTORIES = 20_000

_Choice = tuple[str, str]  # a method and the reason for it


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
        """Take the first choice that suits. If a cheap solver leaves it unconverged, try the next too."""
        refusals, best = [], None
        for name, reason in self._choices(task):
            method = self._create(task, name)
            if refusal := why_unsuitable(method, task):
                refusals.append(f"{name} does not suit: {refusal}")
                continue
            estimate = method.run(task)
            estimate = replace(
                estimate, method=name, details={"selection": f"auto chose {name}: {reason}.", **estimate.details}
            )
            best = min(best or estimate, estimate, key=_uncertainty)
            if best.status != "not_converged" or not task.evaluator.cheap or task.evaluator.remaining < np.inf:
                break
        if best is None:
            raise UnsuitableMethod("\n".join(["no method that it would choose does.", *refusals]))
        return best

    def _choices(self, task: Task) -> Iterator[_Choice]:
        if task.problem.convex:
            yield "convex", "the inputs are convex processes"
        elif self.options.samples:
            yield "monte-carlo", "a number of samples was given"
        elif task.evaluator.history:
            yield from self._for_histories(task)
        elif task.evaluator.cheap and not task.evaluator.predicts and task.evaluator.remaining >= _BUDGET_FOR_SAMPLING:
            if _trial(task, _TRIAL_PATHS).min() >= _COMMON_ENOUGH:
                yield "monte-carlo", "the solver is cheap, and a trial showed that failure is not rare"
            else:
                yield "importance-sampling", "the solver is cheap, and a trial showed that failure is rare"
                yield "subset", "the solver is cheap, failure is rare, and importance sampling did not converge"
        else:
            cheap = task.evaluator.cheap and not task.evaluator.predicts
            yield "active-learning", "the budget is too small for sampling" if cheap else "each run is expensive"
            if not cheap or task.evaluator.remaining < np.inf:
                yield "upcrossing", "runs must be spared, and there are too many inputs for a surrogate"

    def _for_histories(self, task: Task) -> Iterator[_Choice]:
        affordable = task.evaluator.cheap and task.evaluator.remaining >= _BUDGET_FOR_SAMPLING_HISTORIES
        if affordable and _trial(task, _TRIAL_HISTORIES)[-1] >= _COMMON_ENOUGH_IN_HISTORIES:
            yield "monte-carlo", "trajectories are cheap, and a trial showed that failure is not rare"
            return
        yield "subset", "the response depends on the load's past, and counting failures would take too many runs"
        yield "spa-copula", "the response depends on the load's past, and the budget is too small for subset"
        yield "monte-carlo", "the response depends on the load's past, and the budget suits nothing else"

    def _create(self, task: Task, name: str) -> Method:
        taken = task.create(name, {}).options_type.model_fields
        return task.create(name, {k: v for k, v in self.options.model_dump(exclude_unset=True).items() if k in taken})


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
