"""The surrogate of one study, with the failure regions and the pf that it implies."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from tdrcouple.plugin import Array, Task
from tdrcouple.sampling import (
    FailureRegions,
    Grid,
    ImportanceDensity,
    MeanShifts,
    Points,
    choose_grid,
    find_failure_points,
    find_failure_regions,
    with_row,
)
from tdrcouple_plugins.methods.active_learning import experimental_design as design
from tdrcouple_plugins.methods.active_learning.candidates import sample_candidates
from tdrcouple_plugins.methods.active_learning.final_estimate import FinalEstimate, sampled_estimate
from tdrcouple_plugins.methods.active_learning.learner import TWINS, Learner
from tdrcouple_plugins.methods.active_learning.surrogate_uncertainty import SurrogateUncertainty

_STARTS, _FINAL_STARTS = 100, 400  # of the search for design points; each iteration also keeps those of the last
_PATHS, _FINAL_PATHS = 3000, 9000  # a choice of runs needs the width of the interval only roughly
_CONFIDENCE = 2.5  # standard deviations of the surrogate's error: a margin is below this bound 0.6% of the time
_DEFENSIVE_SHARE = 0.4  # of the paths, for failures that are not predicted; it costs under twice the variance
_TRIES_BEYOND_THE_LIMIT = 4  # each goes 10% further out
_PROBES_PER_INPUT = 3  # each halves the gap around the crash boundary in one direction
_HALF_GAP = 0.9  # `feasibility` is 0 at the good runs and −1.8 at the failed ones

Inputs = Mapping[str, Array]


@dataclass
class Iteration:
    """What one turn of the learning loop knows. The stopping rule adds to it, and the acquisition reads it."""

    uncertainty: SurrogateUncertainty | None
    """None if the surrogate allows no failure at all."""
    required: Points
    exploring: bool = False
    """Whether the required runs are a batch of their own."""
    almost_done: bool = False
    estimate: FinalEstimate | None = None


class ReliabilityModel(Learner):
    def __init__(self, task: Task) -> None:
        super().__init__(task.evaluator.surrogate())
        self.task, self.problem = task, task.problem
        self.predicted: FailureRegions | None = None
        """Where the predicted margin g is negative."""
        self.possible: FailureRegions | None = None
        """Where its lower confidence bound, g − 2.5 σ, is."""
        self.unknown: FailureRegions | None = None
        """Where the solver may fail."""
        self.history: list[dict[str, float]] = []
        self._stored: set[bytes] = set()
        self._seen_to_fail = np.zeros(len(task.problem.modes), dtype=bool)
        self._tries_left = _TRIES_BEYOND_THE_LIMIT
        self._probes_left = _PROBES_PER_INPUT * (self.surrogate.dimension + 2)

    @property
    def has_seen_failure(self) -> bool:
        return bool(self.problem.system.combine(np.where(self._seen_to_fail, -1, 1)) < 0)

    def start(self, reuse: bool) -> None:
        """Make the first runs; milder ones, as long as too few of them work."""
        problem, surrogate, rng = self.problem, self.surrogate, self.task.rng
        count, reach = design.first_count(surrogate.dimension), 1.0
        if not (reuse or self.task.evaluator.calls):
            stored = design.stored_runs(problem, surrogate, self.task.evaluator.stored_inputs())
            self._stored = set(map(np.ndarray.tobytes, surrogate.coordinates(stored)))
        for runs in design.earlier_runs(problem, surrogate, self.task.evaluator, self.most_stored(reuse), count):
            self._learn(runs)
        missing = count - len(surrogate.runs)
        while self.runs_left and (missing > 0 or not surrogate.ready):
            points = design.first_runs(problem, surrogate, max(missing, 2), rng)[: missing if missing > 0 else None]
            self.learn(Points(reach * points.u, points.t, points.mode))
            missing, reach = 0, 0.3 + 0.5 * rng.random()

    def learn(self, points: Points) -> None:
        """Run the solver, as far as the budget goes, and try again beside each run that fails unexpectedly."""
        for _ in range(1 + TWINS):
            if not (points := points[: self.runs_left]):
                return
            # Rounded, so that the last bits of the linear algebra do not decide whether a stored run is found.
            inputs = self.problem.inputs(points.u.T.round(3), points.t)
            self._offer_stored_runs(inputs)
            expected_to_work = self.surrogate.feasibility(inputs) >= 0
            points = design.twins(points[self._learn(inputs) & expected_to_work], self.task.rng)

    def assess(self) -> Iteration:
        with threadpool_limits(1):  # threads only slow such small products; the solver keeps its own
            uncertainty = self._uncertainty(self._locate_failure(self.task.rng, _STARTS), _PATHS, self.task.rng)
        if uncertainty:
            self.record(uncertainty.pf[-1], *uncertainty.with_sampling_error())
        return Iteration(uncertainty, self.no_points())

    def final_estimate(self, tolerance: float) -> FinalEstimate | None:
        """None if the surrogate allows no failure at all."""
        # Its own stream, so that a study that goes on proposes the same runs whatever its budget.
        rng = self.task.rng.spawn(1)[0]
        with threadpool_limits(1):
            grid = self._locate_failure(rng, _FINAL_STARTS)
            if not (uncertainty := self._uncertainty(grid, _FINAL_PATHS, rng)):
                return None
            assert self.predicted is not None
            parts = self.predicted.parts(self.problem, with_modes=True) or _parts(self.possible, 1.0)
            parts += _parts(self.unknown, 0.5)
            return sampled_estimate(self.task, self.surrogate, grid, parts, uncertainty, tolerance, rng)

    def record(self, pf: float, lower: float, upper: float) -> None:
        ends = (lower, upper) if self.was_checked() else (np.nan, np.nan)
        self.history = with_row(self.history, self.task.evaluator.calls, pf, *ends)

    def point_beyond_the_limit(self) -> Points:
        """A state just beyond the predicted limit, until a run has been seen to fail."""
        if self.has_seen_failure or not self._tries_left or not self.predicted or not self.predicted.system:
            return self.no_points()
        self._tries_left -= 1
        points = self.predicted.points
        unseen = points[~self._seen_to_fail[points.mode]]
        nearest = unseen[np.argsort(np.linalg.norm(unseen.u, axis=1))[:1]]
        return Points(nearest.u * (1 + 0.1 * (_TRIES_BEYOND_THE_LIMIT - self._tries_left)), nearest.t, nearest.mode)

    def point_at_the_crash_boundary(self, tolerance: float) -> Points:
        """The likeliest state midway between good and failed runs, while it matters where the solver fails."""
        if not (self._probes_left and self.unknown and self.unknown.system):
            return self.no_points()
        mass = [each.mass(self.problem) for each, _ in _parts(self.predicted, 1.0)]
        if self.unknown.system.mass(self.problem) < tolerance / 10 * sum(mass):
            return self.no_points()
        self._probes_left -= 1
        midway = find_failure_points(
            self.problem, lambda inputs: self._feasibility(inputs) + _HALF_GAP, self.unknown.points
        )
        return midway[np.argsort(np.linalg.norm(midway.u, axis=1))[:1]]

    def no_points(self) -> Points:
        return Points(np.empty((0, len(self.problem.random_names))), np.empty(0), np.empty(0, dtype=int))

    def _locate_failure(self, rng: np.random.Generator, starts: int) -> Grid:
        """Find the failure regions of the present surrogate, and return the grid that resolves it."""
        problem, surrogate = self.problem, self.surrogate
        reads_time = "t" in self.task.evaluator.reads | problem.mode_names
        grid = choose_grid(problem, self.task.evaluator, surrogate.margins if reads_time else None)
        search = partial(find_failure_regions, problem, grid, fewest_starts=starts, rng=rng)
        self.predicted = search(surrogate.margins, earlier=self.predicted)
        self.possible = search(self._lower_confidence_bound, earlier=self.possible)
        unknown = partial(search, self._feasibility, cut_sets=[frozenset([0])])
        self.unknown = unknown(earlier=self.unknown) if surrogate.has_crash_region else None
        return grid

    def _uncertainty(self, grid: Grid, most_paths: int, rng: np.random.Generator) -> SurrogateUncertainty | None:
        """None if the surrogate allows no failure at all."""
        parts = _parts(self.predicted, 1 - _DEFENSIVE_SHARE) + _parts(self.possible, _DEFENSIVE_SHARE)
        parts += _parts(self.unknown, _DEFENSIVE_SHARE)
        if not parts:
            return None
        mixture = ImportanceDensity(self.problem, self.problem.paths(grid.times), parts, rng)
        sample = sample_candidates(self.problem, grid, self.surrogate, mixture, most_paths, rng)
        return SurrogateUncertainty(self.problem, self.surrogate, sample, rng)

    def _learn(self, inputs: Inputs) -> Array:
        """Returns which runs failed."""
        outputs = self.surrogate.learn(inputs)
        margins = self.problem.margins({**inputs, **outputs})
        failed = np.broadcast_to(self.surrogate.failed(outputs), margins.shape[1])
        self._seen_to_fail |= ((margins < 0) | (failed & self.task.evaluator.failed_runs_fail)).any(axis=1)
        return failed

    def _offer_stored_runs(self, inputs: Inputs) -> None:
        """Say so once, when a whole batch is not in the store although other runs are. It is no part of the result."""
        if self._stored and self._stored.isdisjoint(map(np.ndarray.tobytes, self.surrogate.coordinates(inputs))):
            if unused := len(self._stored.difference(map(np.ndarray.tobytes, self.surrogate.runs))):
                logging.getLogger("tdrcouple").warning(
                    f"The store holds {unused:,} more run(s) of this solver that could be reused. To learn from them, "
                    "run with --set method.reuse=true. The result then depends on the store as well as on the seed."
                )
            self._stored = set()

    def _feasibility(self, inputs: Inputs) -> Array:
        return self.surrogate.feasibility(inputs)[None]

    def _lower_confidence_bound(self, inputs: Inputs) -> Array:
        margins, std = self.surrogate.margins_with_std(inputs)
        return margins - _CONFIDENCE * std


def _parts(regions: FailureRegions | None, share: float) -> list[tuple[MeanShifts, float]]:
    """For an importance density: the mean shifts towards the system's failure, if there are any."""
    return [(regions.system, share)] if regions and regions.system is not None else []
