"""The count of calls against the budget, and of those that failed."""

from dataclasses import dataclass, field
from typing import Literal

from tdrcouple.errors import BudgetExhausted, SolverError
from tdrcouple.evaluation.attempts import Run

OnFailure = Literal["continue", "stop", "fail"]

MOST_FAILURES_LISTED = 100  # more than anybody reads, and a cheap solver may fail millions of times
FAILURES_BEFORE_GIVING_UP = 5  # a solver that fails at one input in five starts so badly once in 3,000 studies


@dataclass
class Ledger:
    budget: int | None = None
    on_failure: OnFailure = "continue"
    calls: int = 0
    new_calls: int = 0
    failed_calls: int = 0
    replayed_failures: int = 0
    predictions: int = 0
    """Answers from a surrogate, which are not calls."""
    unanswered: int = 0
    """Inputs at which every attempt failed."""
    failures: list[Run] = field(default_factory=list)
    seconds: float = 0.0
    """What the calls took when they were made."""

    @property
    def remaining(self) -> float:
        return float("inf") if self.budget is None else self.budget - self.calls

    def require(self, calls: int) -> None:
        if calls > self.remaining:
            raise BudgetExhausted(
                f"The budget of {self.budget:,} calls has {self.remaining:,} left, and the next step needs "
                f"{calls:,}. Raise it and run again; stored runs are not repeated."
            )

    def count(self, calls: int, *, new: bool, seconds: float, failed: int = 0) -> None:
        self.calls += calls
        self.new_calls += calls * new
        self.failed_calls += failed
        self.replayed_failures += failed * (not new)
        self.seconds += seconds

    def give_up_on(self, run: Run, points: int = 1) -> None:
        """Note that `points` inputs, `run` among them, stay without an answer, and stop if that is the rule."""
        assert run.failure is not None
        self.unanswered += points
        if len(self.failures) < MOST_FAILURES_LISTED:
            self.failures.append(run)
        if self.on_failure == "stop":
            raise SolverError(
                f'A solver run failed, and solver.on_failure is "stop": {run.failure.describe(run.inputs)}'
            )

    def require_a_working_solver(self, after: int = FAILURES_BEFORE_GIVING_UP, latest: Run | None = None) -> None:
        """Stop if at least `after` calls were made and none worked."""
        run = latest or next(iter(self.failures), None)
        if self.failed_calls == self.calls >= after and run and run.failure:
            raise SolverError(
                f"No solver run has worked, in {self.calls:,} call(s). One of them: {run.failure.describe(run.inputs)}"
            )
