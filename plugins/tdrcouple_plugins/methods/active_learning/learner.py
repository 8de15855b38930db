"""What every learner of an instant solver keeps: its limit of runs, and whether its error bars have been tested."""

from collections.abc import Iterator

from tdrcouple.plugin import Status, Surrogate

CHECKS_FOR_AN_INTERVAL = 4  # one batch; before it, nothing has tested the error bars
CHECKS_TO_STOP = 8  # as many as the calibration of the error bars remembers
BATCH = 4  # up to this many jobs, their number does not change the result
FEW_RUNS = 2  # in place of a batch, where that many often suffice
TWINS = 2  # runs beside one that failed unexpectedly: three accidents in a row are unlikely
SURROGATE_SHARE = 0.6  # of the tolerance; in quadrature it leaves room for the sampling and the grid
WHEN_INTERRUPTED = 0.2  # the tolerance; it takes a sixteenth of the usual paths
_RUNS_WITHOUT_A_BUDGET = 150  # several times what a smooth response takes
_MOST_RUNS = 400  # a fit's time grows with the cube of the runs


class Learner:
    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate
        self.explored = False
        """Whether enough runs have looked for ways to fail that the surrogate does not know."""
        self._most_runs = _MOST_RUNS if surrogate.runs_left < float("inf") else _RUNS_WITHOUT_A_BUDGET

    @property
    def runs_left(self) -> int:
        return int(max(0, min(self._most_runs - len(self.surrogate.runs), self.surrogate.runs_left)))

    @property
    def can_err(self) -> bool:
        """Not if the solver reads nothing uncertain, or no formula reads its outputs."""
        return bool(self.surrogate.dimension and self.surrogate.outputs)

    @property
    def unfinished(self) -> Status:
        return "not_converged" if self.surrogate.runs_left else "budget_exhausted"

    @property
    def mend(self) -> str:
        """A sentence to end a warning with, if the runs have given out."""
        if not self.surrogate.runs_left:
            return " Raise the budget and run again; stored runs are not repeated."
        if self.runs_left or self._most_runs == _MOST_RUNS:
            return ""
        return f" Without a budget it stops at {self._most_runs} runs; set one of up to {_MOST_RUNS} to go on."

    def most_stored(self, reuse: bool) -> int | None:
        """How many runs it may take from the store: a third of those left must be its own choice."""
        return 2 * self.runs_left // 3 if reuse else None

    def was_checked(self, runs: int = CHECKS_FOR_AN_INTERVAL) -> bool:
        return self.surrogate.checks >= runs or not self.can_err

    def shortcomings(self) -> Iterator[str]:
        """Why no estimate on the surrogate is converged, however narrow its interval."""
        if not self.surrogate.ready:
            yield f"A surrogate of {self.surrogate.dimension} inputs needs more runs that work.{self.mend}"
        elif not self.was_checked():
            yield f"Too few runs have tested the surrogate: pf may be far off, and has no interval.{self.mend}"
        elif self.can_err and not (self.explored and self.was_checked(CHECKS_TO_STOP)):
            yield "The search for other ways to fail was not finished, and the interval cannot allow for them."
