"""What a method offers to `sweep` and `design`: one surrogate for all the variants of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from tdrcouple.arrays import Array
from tdrcouple.method import Estimate, Task
from tdrcouple.problem.problem import Problem


class CommonSample(Protocol):
    """Paths near failure, kept as common random numbers, so that pf can be compared between nearby variants."""

    @property
    def pf(self) -> float:
        """Roughly; 0 if no failure was found."""

    @property
    def reach(self) -> float:
        """The change of β over which differences of `pf_of` are best taken."""

    def pf_of(self, variant: Problem) -> float:
        """On the same paths. Only its changes are meant."""


class SharedSurrogate(ABC):
    """Made by `Method.across`. Variants differ in their constants, and may have fewer modes or other reported times."""

    def __init__(self, task: Task, tolerance: float) -> None:
        self.task, self.tolerance = task, tolerance

    @abstractmethod
    def sample(self, problem: Problem, per_period: bool, stream: int = 0) -> CommonSample:
        """For pf by the last time, or in the worst period. Each `stream` is independent. It runs no solver."""

    @abstractmethod
    def refine(
        self, problems: Sequence[Problem], per_period: bool, tolerances: Callable[[Array], Array], conclusive: bool
    ) -> Sequence[CommonSample]:
        """Run the solver until each pf is known well enough, or the runs give out.

        `tolerances` gives the relative half-widths to reach from the present values of pf. They need hold only in the
        surrogate's own opinion, unless the answer is to be `conclusive`.
        """

    @abstractmethod
    def estimates(self, problems: Sequence[Problem]) -> list[Estimate]:
        """Each as `Method.run` would give it, after the runs that this takes."""

    def outputs(self, point: Mapping[str, Array], names: Sequence[str], accuracy: float) -> Mapping[str, Array]:
        """At one point, with these known to this share of their values."""
        return self.task.evaluator.evaluate(point)
