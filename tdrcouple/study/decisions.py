"""The tables `[design]`, `[inspection]` and `[maintenance]`."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import Field, model_validator

from tdrcouple.options import Options
from tdrcouple.problem.expression import Expression, collecting
from tdrcouple.problem.modes import Mode

MOST_DESIGN_VARIABLES = 10  # each step of the search builds about n² / 2 variants of the study


class DesignTable(Options):
    """For `tdrcouple design`."""

    minimise: str
    """An expression in the constants, and in random inputs and outputs at the medians."""
    bounds: dict[str, list[float]] = Field(min_length=1, max_length=MOST_DESIGN_VARIABLES)
    """For each constant that may change, its least and greatest value."""
    constraints: list[str] = Field(default_factory=list, max_length=100)
    """Inequalities that the design must meet, over the same names as `minimise`."""
    tolerance: float | None = Field(None, gt=0, lt=1)
    """The half-width of the optimum's 95% interval, relative to each value, that counts as converged.

    The default is 0.01, and 0.05 for a history solver.
    """

    @model_validator(mode="after")
    def _bounds_rise(self) -> Self:
        for name, ends in self.bounds.items():
            if len(ends) != 2 or not 0 < ends[1] - ends[0] < float("inf"):
                raise ValueError(f"bounds.{name} must be two numbers, the least first, as in [0.03, 0.08]")
        return self

    def objective(self) -> Expression:
        return Expression(self.minimise, "design.minimise")

    def conditions(self) -> list[Mode]:
        """A margin is negative where its constraint holds."""
        return [Mode(each, f"design.constraints.{index}") for index, each in enumerate(self.constraints)]

    def formulas(self) -> Iterable[Expression]:
        return [self.objective(), *(each.condition for each in self.conditions())]

    def names(self) -> frozenset[str]:
        return frozenset().union(*(each.names for each in self.formulas()))


class InspectionTable(Options):
    """For `tdrcouple plan`."""

    detection: float | str
    """An inspection's probability of detection, from inputs, outputs and damage."""

    def names(self) -> frozenset[str]:
        return Expression(self.detection, "inspection.detection").names


class MaintenanceTable(Options):
    """For `tdrcouple plan`."""

    preventive: float = Field(gt=0)
    """The cost of a planned replacement."""
    failure: float = Field(gt=0)
    """The whole cost of a failure, in the same unit."""
    after_failure: Literal["renewed", "repaired"] = "renewed"
    """Whether a failed part is replaced by a new one, or put back as it was."""


def names_in(*tables: DesignTable | InspectionTable | None) -> frozenset[str]:
    """What these tables read. Their formulas are kept from those in which short events are looked for."""
    with collecting():
        return frozenset().union(*(each.names() for each in tables if each))
