"""What every estimate of first passage rests on: sums of the paths' weights by the node of first failure.

Only sums are kept, so memory does not grow with the number of paths. A path whose margin is unknown counts as failed
in pf and its upper end, and as safe in the lower.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.method import Curve
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.grid import Grid, first_nodes
from tdrcouple.sampling.richardson import (
    GRID_TOLERANCE,
    SPACINGS,
    GridCorrection,
    extrapolate,
    grid_warnings,
    peaks_between_nodes,
)

Probabilities = tuple[Array, Array, Array]
"""pf, and the lower and upper ends of its 95% interval."""

# The rows of the sums: the system on each nested grid, its sure failures, itself without observations, each mode.
SURE, PRIOR, MODES = 3, 4, 5


class PassageSums(ABC):
    """A subclass takes in one kind of path, and gives the interval that suits the way in which they were drawn."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid, self.paths = problem, grid, 0
        self.history: list[dict[str, float]] = []
        self.out_of_budget = False
        self.grid_tolerance = GRID_TOLERANCE
        """The error of the grid, relative to pf, that is not worth a finer one."""
        self._sums = np.zeros((2, MODES + len(problem.modes), len(grid.times) + 1))  # of w and w²; the last is "never"
        self._peaks_between: bool | None = None

    @property
    def can_be_judged(self) -> bool:
        """Whether the interval may be believed yet."""
        return True

    @abstractmethod
    def latest(self) -> Iterable[float]:
        """pf and the ends of its interval at the last reported time, in continuous time."""

    def correction(self) -> GridCorrection:
        """What the grid misses, at every node. It is measured where the nested grids meet; elsewhere they just lag."""
        sums, squares = self._sums[:, : len(SPACINGS)].cumsum(axis=2)[..., self.grid.shared]
        noise = np.sqrt(np.abs(np.diff(squares, axis=0)))
        found = extrapolate(self.grid, sums / self._total, noise / self._total, bool(self._peaks_between))
        return found.at_every_node(self.grid)

    def too_coarse(self) -> bool:
        """Whether the grid is proven to leave too large an error, and a finer one is possible."""
        return self.grid.can_refine and self.correction().proven_error[self.grid.reported].max() > self.grid_tolerance

    def note(self, calls: int) -> None:
        """Add the estimate at the last reported time to the history."""
        self.history = with_row(self.history, calls, *self.latest())

    def warnings(self, grid_tolerance: float = 0.0) -> list[str]:
        """About the budget, unknown outcomes and the grid."""
        pf, sure = self._sums[0, [0, SURE], :-1].sum(axis=1) / self._total
        correction = self.correction()[self.grid.reported]
        unknown = (
            f"With a probability of {pf - sure:.2g} the outcome is unknown, because the solver fails or a formula is "
            "undefined. pf and the upper end count that as failure, the lower end as safe."
        )
        return [
            *[f"The budget allowed only {self.paths:,} paths."] * self.out_of_budget,
            *[unknown] * bool(pf - sure > 1e-9 * pf),
            *grid_warnings(self.problem, self.grid, correction, grid_tolerance or self.grid_tolerance),
        ]

    def details(self) -> dict[str, float]:
        return {"samples": self.paths, "time_nodes": len(self.grid.times), "time_step": self.grid.step}

    def curve(self, pf: Array, lower: Array, upper: Array) -> Curve:
        """From values at every node."""
        return pf_curve(*(each[self.grid.shown] for each in (self.grid.times, pf, lower, upper)))

    @property
    def _total(self) -> float:
        """The weight of all the paths, safe ones too."""
        return self.paths

    def _count(
        self,
        margins: Array,
        weights: Array,
        likelihood: Array | float = 1.0,
        spacing: Array | None = None,
        nodes_of: Callable[[Array], Array] = first_nodes,
        survived: int = -1,
    ) -> None:
        """Take in margins (modes, paths, instants). Instants other than the nodes need `spacing` and `nodes_of`."""
        combine, unsafe = self.problem.system.combine, ~(margins >= 0)
        spacing, modes = self.grid.spacing if spacing is None else spacing, nodes_of(unsafe)
        coarse = [nodes_of(unsafe & (spacing >= each)) for each in SPACINGS[1:]]
        # What is unknown before an observed survival cannot have failed until after it.
        system = [combine(each).clip(survived + 1) for each in (modes, *coarse, nodes_of(margins < 0))]
        for row, first in enumerate([*system, combine(modes), *modes]):
            weight = weights if row == PRIOR else weights * likelihood
            self._sums[:, row] += [np.bincount(first, weight**power, self._sums.shape[2]) for power in (1, 2)]
        if self._peaks_between is None and self.grid.order is None and not self.problem.time.step:
            self._peaks_between = peaks_between_nodes(self.grid, margins)


def pf_curve(
    times: Array, pf: Array, lower: Array | None = None, upper: Array | None = None, *, period: bool = False
) -> Curve:
    """The curve "pf" of an estimate, or its "period_pf"."""
    label = "probability of failure" + " in a period" * period
    return Curve(times=times, values=pf, lower=lower, upper=upper, label=label)


def with_row(
    history: list[dict[str, float]], calls: float, pf: float, lower: float, upper: float
) -> list[dict[str, float]]:
    """An estimate's history, with this row in place of any that had as many calls."""
    earlier = [row for row in history if row["calls"] < calls]
    return [*earlier, {"calls": calls, "pf": pf, "lower": lower, "upper": upper}]
