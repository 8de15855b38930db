"""The interface that a reliability method implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from tdrcouple.evaluation.evaluator import Evaluator
from tdrcouple.options import Options
from tdrcouple.problem.problem import Problem
from tdrcouple.problem.random_process import Trait

if TYPE_CHECKING:
    from tdrcouple.shared_surrogate import SharedSurrogate

Status = Literal["converged", "budget_exhausted", "not_converged"]
Kind = Literal["estimate", "first_order", "upper_bound", "possibility"]
Feature = Literal["damage", "observations", "pulses at random times"]


@dataclass(frozen=True, kw_only=True)
class Curve:
    """A quantity over time, on the method's own time nodes."""

    times: ArrayLike
    values: ArrayLike
    label: str
    """What the axis shows, such as "crossing rate". Curves with one label share a plot."""
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A method's answer. `pf`, `lower`, `upper` and each mode have one value a reported time.

    A value that could not be computed is NaN here, and null in the result.
    """

    pf: ArrayLike
    status: Status
    kind: Kind = "estimate"
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    """With `lower`, a 95% interval."""
    tolerance: float | None = None
    """The half-width of that interval, relative to pf, that `converged` promises. The core holds the method to it."""
    warnings: Sequence[str] = ()
    modes: Mapping[str, ArrayLike] = field(default_factory=dict)
    """The failure probability of each mode alone."""
    curves: Mapping[str, Curve] = field(default_factory=dict)
    """By name. The curve named "pf" is the answer between the reported times, for plots and service life.

    With `time.period`, "period_pf" is at the ends of `problem.time.periods()`. The core derives a missing one.
    """
    mode_curves: Mapping[str, Mapping[str, Curve]] = field(default_factory=dict)
    """The same two curves for each mode alone, for a target on each mode."""
    importance: Mapping[str, float] = field(default_factory=dict)
    """Each uncertain input's share in the failure; the shares sum to 1."""
    design_point: Mapping[str, float] = field(default_factory=dict)
    """The value of every input, `t` included, at the most likely failure."""
    history: Sequence[Mapping[str, float]] = ()
    """The estimate at the last reported time as it grew: rows of `calls`, `pf`, `lower` and `upper`."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else the method reports: numbers, text, arrays, and lists or dicts of them.

    The report shows a list of dicts as a table, and a list with one number a reported time against those times.
    """
    method: str | None = None
    """The method that did the work, if it was another."""
    stand_in: Evaluator | None = None
    """Answers from the surrogate that the method learnt, if it has one. `plan` samples on it, and runs no solver."""


@dataclass(frozen=True, kw_only=True)
class Task:
    """All that a method works with."""

    problem: Problem
    evaluator: Evaluator
    rng: np.random.Generator
    """The only source of randomness, so that a seed fixes the result."""
    create: Callable[[str, Mapping[str, Any]], "Method"]
    """Makes another method from its name and options."""


class Method(ABC):
    """A way to compute pf(t). The first line of a subclass's docstring describes it to users."""

    name: ClassVar[str]
    """The value of `method.name` that selects it."""
    options_type: ClassVar[type[Options]] = Options
    """The other keys of `[method]`."""
    solver_kinds: ClassVar[tuple[Literal["instant", "history"], ...]] = ("instant",)
    input_kinds: ClassVar[tuple[Literal["random", "convex"], ...]] = ("random",)
    process_needs: ClassVar[tuple[Trait, ...]] = ("Gaussian core",)
    """What every process must offer. A method that only draws from `problem.paths` needs nothing: ()."""
    takes: ClassVar[tuple[Feature, ...]] = ()
    """What it allows for, of the things that a path on a grid does not show. A study with any other is refused."""
    assumptions: ClassVar[tuple[str, ...]] = ()
    """What must hold for the answer to be right, a sentence each. The report lists them."""
    not_in_interval: ClassVar[tuple[str, ...]] = ()
    """The method's own errors that its interval does not cover. The report adds those that no method covers."""

    def __init__(self, options: Any) -> None:
        self.options = options

    def objection(self, task: Task) -> str | None:
        """Why the method does not suit the task, and what to change; None if it suits. Runs no solver.

        The core adds which other methods suit.
        """
        return None

    @abstractmethod
    def run(self, task: Task) -> Estimate:
        """Compute the answer.

        When the evaluator raises BudgetExhausted, return the best so far with that status; left
        uncaught, it gives a result of nulls. Raise UnsuitableMethod if the runs show that an
        assumption does not hold.
        """

    def across(self, task: Task, variants: Sequence[Problem]) -> "SharedSurrogate | None":
        """One surrogate for the range of these variants, with its first runs made. With None, each variant is `run`.

        It learns the outputs that the formulas of `task.problem` read, which may be more than the variants' do.
        """
        return None


def features_of(problem: Problem) -> list[Feature]:
    present: dict[Feature, Any] = {
        "damage": problem.damages,
        "observations": problem.observations,
        "pulses at random times": any(each.pulses and each.pulses.time_of for each in problem.processes.values()),
    }
    return [feature for feature, found in present.items() if found]


def why_unsuitable(method: Method, task: Task) -> str | None:
    """The method's objection, or one that follows from the kinds of solver, input and process that it takes."""
    if task.evaluator.history and "history" not in method.solver_kinds:
        return (
            "it needs an instant adapter, whose response depends only on the inputs at that time, and this "
            "solver's response depends on the load's past."
        )
    if not task.evaluator.history and "instant" not in method.solver_kinds:
        return "it needs a history adapter, and this solver answers for one instant."
    if task.problem.convex and "convex" not in method.input_kinds:
        return "it needs probability distributions, and convex processes have none."
    if not task.problem.convex and "random" not in method.input_kinds:
        return "it needs convex processes, and the study has none."
    for feature in (each for each in features_of(task.problem) if each not in method.takes):
        return f"it does not allow for {feature}, which the study has."
    for name, process in task.problem.processes.items():
        for trait in (each for each in method.process_needs if each not in process.offers):
            return f"it needs processes with a {trait}, and '{name}' ({process.name}) has none."
    return method.objection(task)
