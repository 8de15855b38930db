"""Chooses a method from the problem, the cost of the solver and the budget, and says why.

The choice never depends on measured time, so that a seed fixes the result.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import Field

from tdrcouple.plugin import (
    Estimate,
    Method,
    Problem,
    SharedSurrogate,
    Task,
    UnsuitableMethod,
    hookimpl,
    why_unsuitable,
)
from tdrcouple.sampling import needs_lives
from tdrcouple_plugins.methods.active_learning import ActiveLearningOptions

_TRIAL_PATHS = 10_000  # 100 failures at the threshold below, which is thus known to 10%
_TRIAL_HISTORIES = 1000  # 20 failures at its threshold; near it, either choice does
_COMMON_ENOUGH = 0.01  # plain sampling then needs at most 150,000 paths
_COMMON_ENOUGH_IN_HISTORIES = 0.02  # at most 75,000 histories, each far dearer than a path
_BUDGET_FOR_SAMPLING = 50_000_000  # calls: some 50,000 paths of 1,000 nodes
_BUDGET_FOR_SAMPLING_HISTORIES = 20_000  # the trial then takes at most 5% of it
_BUDGET_FOR_SUBSET = 2500  # five levels of 500 histories, which reach a pf of 1e-5
_BUDGET_FOR_COPULAS = 200  # several times the plain samples that active learning has drawn by then
_USELESS_RATIO = 2.0  # of an interval's ends: a few thousand sampled histories seldom do better
_LAST_RESORTS = ("upcrossing", "monte-carlo", "subset")


class _Choice(NamedTuple):
    name: str
    reason: str
    options: Mapping[str, float] = {}
    trial: Callable[[], bool] | None = None
    """Runs the solver to see whether the choice is a good one."""
    last_resort: bool = False


class AutoOptions(ActiveLearningOptions):
    samples: int | None = Field(None, ge=1)
    """Asks for plain sampling, with this number of paths."""


class Auto(Method):
    """Chooses a method from the problem, the solver's cost and the budget. Options pass on to it."""

    name = "auto"
    options_type = AutoOptions
    solver_kinds = ("instant", "history")
    process_needs = ()
    takes = ("damage", "observations", "pulses at random times")
    input_kinds = ("random", "convex")
    options: AutoOptions

    def objection(self, task: Task) -> str | None:
        refusals = {choice.name: why_unsuitable(self._create(task, choice), task) for choice in self._choices(task)}
        if not all(refusals.values()):
            return None
        by_reason = {reason: [name for name in refusals if refusals[name] == reason] for reason in refusals.values()}
        lines = (f"{', '.join(names)}: {reason}" for reason, names in by_reason.items())
        return "\n".join(["no method that it would choose does.", *lines, ""])

    def run(self, task: Task) -> Estimate:
        """Take the first choice that suits. If it does not converge and there are calls to spare, try the next too."""
        refusals, best = [], None
        for choice in self._choices(task):
            method = self._create(task, choice)
            if (best and choice.last_resort) or why_unsuitable(method, task) or (choice.trial and not choice.trial()):
                continue
            try:
                estimate = method.run(task)
            except UnsuitableMethod as error:
                refusals.append(f"{choice.name} does not suit: {error}")
                continue
            selection = f"auto chose {choice.name}: {choice.reason}."
            estimate = replace(estimate, method=choice.name, details={"selection": selection, **estimate.details})
            best = min(best or estimate, estimate, key=_uncertainty)
            if best.status != "not_converged" or not _may_go_on(task, choice, best):
                break
        if best is None:
            raise UnsuitableMethod("\n".join(["no method that it would choose does.", *refusals, ""]))
        return best

    def across(self, task: Task, variants: Sequence[Problem]) -> SharedSurrogate | None:
        """That of the first choice that suits."""
        methods = (self._create(task, choice) for choice in self._choices(task))
        return next((each.across(task, variants) for each in methods if not why_unsuitable(each, task)), None)

    def _choices(self, task: Task) -> Iterator[_Choice]:
        """In order of preference. Listing them runs no solver."""
        if task.problem.convex:
            yield _Choice("convex", "the inputs are convex processes")
        elif self.options.samples:
            yield _Choice("monte-carlo", "a number of samples was given")
        else:
            yield from self._for_histories(task) if task.evaluator.history else self._for_instants(task)
            yield from (_Choice(name, "no better method suits this study", last_resort=True) for name in _LAST_RESORTS)

    def _for_instants(self, task: Task) -> Iterator[_Choice]:
        cheap = task.evaluator.cheap and not task.evaluator.predicts
        if not cheap or task.evaluator.remaining < _BUDGET_FOR_SAMPLING:
            yield _Choice("active-learning", "the budget is too small for sampling" if cheap else "runs are expensive")
            return
        if not needs_lives(task):  # where it does, importance sampling suits a common failure too
            common = partial(_is_common, task, _TRIAL_PATHS, _COMMON_ENOUGH, slice(None))
            reason = "the solver is cheap, and a trial showed that failure is not rare"
            yield _Choice("monte-carlo", reason, trial=common)
        yield _Choice("importance-sampling", "the solver is cheap, and failure may be rare")
        yield _Choice("subset", "failure is rare, and importance sampling did not converge")

    def _for_histories(self, task: Task) -> Iterator[_Choice]:
        cheap, budget = task.evaluator.cheap, task.evaluator.remaining
        if task.evaluator.predicts or not cheap or budget < _BUDGET_FOR_SAMPLING_HISTORIES:
            yield _Choice("active-learning", "the response depends on the load's past, and runs must be spared")
            budget = task.evaluator.remaining  # what that has left, if it ran and did not converge
        else:
            common = partial(_is_common, task, _TRIAL_HISTORIES, _COMMON_ENOUGH_IN_HISTORIES, slice(-1, None))
            reason = "trajectories are cheap, and a trial showed that failure is"
            yield _Choice("monte-carlo", f"{reason} not rare", trial=common)
            yield _Choice("subset", f"{reason} rare at some time")
            return
        if _BUDGET_FOR_SUBSET <= budget < np.inf:
            yield _Choice("subset", "the response depends on the load's past, and the budget reaches a small pf")
        samples = {"samples": int(budget)} if budget < _BUDGET_FOR_SUBSET else {}
        yield _Choice("spa-copula", "the response depends on the load's past, and runs must be spared", samples)

    def _create(self, task: Task, choice: _Choice) -> Method:
        taken = task.create(choice.name, {}).options_type.model_fields
        given = {key: value for key, value in self.options.model_dump(exclude_unset=True).items() if key in taken}
        return task.create(choice.name, {**choice.options, **given})


def _may_go_on(task: Task, tried: _Choice, best: Estimate) -> bool:
    """Calls cost nothing, or no surrogate fitted the histories and the budget that was given allows sampling."""
    left = task.evaluator.remaining
    if task.evaluator.history and tried.name == "active-learning":
        return _BUDGET_FOR_COPULAS <= left < np.inf and _uncertainty(best)[1] > _USELESS_RATIO
    return task.evaluator.cheap and left == np.inf


def _is_common(task: Task, paths: int, least: float, times: slice) -> bool:
    """Whether a few paths show at least this pf at these reported times."""
    return bool(np.asarray(task.create("monte-carlo", {"samples": paths}).run(task).pf)[times].min() >= least)


def _uncertainty(estimate: Estimate) -> tuple[bool, float]:
    """Converged first, then by the relative width of the interval at the last time."""
    if estimate.lower is None or estimate.upper is None:
        return estimate.status != "converged", np.inf
    lower, upper = np.asarray(estimate.lower)[-1], np.asarray(estimate.upper)[-1]
    return estimate.status != "converged", upper / lower if lower > 0 and upper > 0 else np.inf


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [Auto]
