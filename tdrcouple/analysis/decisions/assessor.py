"""pf for many variants of one study, on one store and one budget."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from tdrcouple.analysis.outcome import make_result, run_warnings
from tdrcouple.analysis.preflight import advice, objections
from tdrcouple.analysis.review import reviewed
from tdrcouple.analysis.runner import how_to_reproduce
from tdrcouple.analysis.session import Session, open_session
from tdrcouple.errors import BudgetExhausted, UnsuitableMethod
from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.method import Estimate, Method, Status, Task, why_unsuitable
from tdrcouple.problem.problem import Problem
from tdrcouple.report.result import Result
from tdrcouple.sampling import common_sample
from tdrcouple.shared_surrogate import CommonSample, SharedSurrogate
from tdrcouple.study.study import Definition
from tdrcouple.study.tables import MethodTable

_TOLERANCE = 0.05  # of pf, as in active learning


class RunFlags(TypedDict, total=False):
    """The keyword arguments of `tdrcouple.run`."""

    budget: int | None
    seed: int | None
    options: Mapping[str, Any] | None
    jobs: int | None
    scheduler: str | None
    out: str | os.PathLike[str] | None
    retry_failed: bool
    progress: bool


@contextmanager
def open_assessor(definition: Definition, method: str | None, flags: RunFlags) -> Iterator["Assessor"]:
    rest: dict[str, Any] = dict(flags)
    changes = {"name": method, "budget": rest.pop("budget", None), "seed": rest.pop("seed", None)}
    chosen = definition.method(
        {**(rest.pop("options", None) or {}), **{k: v for k, v in changes.items() if v is not None}}
    )
    with open_session(definition, **rest) as session:
        yield Assessor(session, *chosen)


class Assessor:
    """Runs the study's method on each variant, unless the method can `share` one surrogate among them.

    Every estimate starts from the study's seed, so that variants have common random numbers.
    """

    def __init__(self, session: Session, settings: MethodTable, method: Method) -> None:
        self._started = time.perf_counter()
        self.session, self.settings, self.method = session, settings, method
        self._task, self.ledger = session.task(settings)
        self.solver: Evaluator = self._task.evaluator
        self.tolerance: float = getattr(method.options, "tolerance", None) or _TOLERANCE
        self.shared: SharedSurrogate | None = None
        self.samples = False
        """Whether a `sample` can be had, on the shared surrogate or on a cheap solver."""

    def task(self, problem: Problem, evaluator: Evaluator | None = None, stream: int = 0) -> Task:
        evaluator = evaluator or self.solver
        seed = [self.settings.seed, stream] if stream else self.settings.seed
        return replace(self._task, problem=problem, evaluator=evaluator.over(problem), rng=np.random.default_rng(seed))

    def require_suitable(self, problem: Problem) -> None:
        if reason := why_unsuitable(self.method, self.task(problem)):
            raise self._refusal(reason)

    def share(self, variants: Sequence[Problem], learnt: Problem | None = None) -> None:
        """Prepare for variants in the range of these. `learnt` has formulas for all the outputs that are needed."""
        for problem in variants:
            self.require_suitable(problem)
        self.shared = self.method.across(self.task(learnt or variants[0]), variants)
        if self.shared:
            self.samples, self.tolerance = True, self.shared.tolerance
        elif self.method.name in ("auto", "importance-sampling") and not self.settings.surrogate:
            plain = getattr(self.method.options, "samples", None)
            self.samples = not (plain or why_unsuitable(self.create("importance-sampling"), self.task(variants[0])))

    def sample(self, problem: Problem, per_period: bool, stream: int = 0) -> CommonSample:
        if self.shared:
            return self.shared.sample(problem, per_period, stream)
        return common_sample(self.task(problem, stream=stream), per_period)

    def create(self, name: str, **options: Any) -> Method:
        return self._task.create(name, options)

    def estimates(self, problems: Sequence[Problem], share: float = 1.0) -> list[Estimate]:
        """Without a shared surrogate, they divide this `share` of the calls left."""
        if not self.shared:
            return [self.estimate(each, share / (len(problems) - i)) for i, each in enumerate(problems)]
        found = self.shared.estimates(problems)
        self.ledger.require_a_working_solver(after=1)
        found = [reviewed(each, self.task(problem), self.ledger) for each, problem in zip(found, problems, strict=True)]
        return [replace(each, method=each.method or self.method.name, history=()) for each in found]

    def estimate(self, problem: Problem, share: float = 1.0) -> Estimate:
        """By the method alone, with this share of the calls left."""
        budget = self.ledger.budget
        if budget is not None:
            self.ledger.budget = self.ledger.calls + int(np.ceil(share * self.ledger.remaining))
        try:
            return self.run(self.method, self.task(problem))
        finally:
            self.ledger.budget = budget

    def run(self, method: Method, task: Task) -> Estimate:
        try:
            self.ledger.require(0 if task.evaluator.remaining else 1)
            if reason := why_unsuitable(method, task):
                raise UnsuitableMethod(reason)
            estimate = reviewed(method.run(task), task, self.ledger)
        except BudgetExhausted:
            estimate = self.nothing(task.problem)
        except UnsuitableMethod as error:
            self.ledger.require_a_working_solver(after=1)
            raise self._refusal(str(error)) from None
        self.ledger.require_a_working_solver(after=1)
        return replace(estimate, method=estimate.method or method.name)

    def nothing(self, problem: Problem) -> Estimate:
        self.ledger.require_a_working_solver(after=1)
        warning = "The budget gave out before there was an estimate. Raise it; stored runs are not repeated."
        return Estimate(pf=np.full(len(problem.time.report), np.nan), status="budget_exhausted", warnings=[warning])

    @property
    def unfinished(self) -> Status:
        return "not_converged" if self.ledger.remaining else "budget_exhausted"

    @property
    def mend(self) -> str:
        return "" if self.ledger.remaining else "Raise the budget and run again; stored runs are not repeated."

    def result(self, estimate: Estimate, definition: Definition, **decided: Any) -> Result:
        session = replace(self.session, definition=definition)
        return make_result(
            replace(estimate, warnings=[*estimate.warnings, *run_warnings(session, self.ledger)]),
            definition,
            self.ledger,
            method=estimate.method or self.method.name,
            seed=self.settings.seed,
            seconds=time.perf_counter() - self._started,
            reproduce=how_to_reproduce(session, self.settings, self.method),
            **decided,
        )

    def _refusal(self, reason: str) -> UnsuitableMethod:
        others = advice(objections(self.session, self.settings, self.method), self.method.name)
        self.session.progress.follow(self.ledger)
        return UnsuitableMethod(f"The method '{self.method.name}' does not suit this study: {reason} {others}")
