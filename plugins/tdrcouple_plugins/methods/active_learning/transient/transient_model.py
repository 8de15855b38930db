"""What the fits to a history solver's runs say of one problem's pf, and how well the checks near it know that."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tdrcouple.numerics import PathMap
from tdrcouple.plugin import Array, Evaluator, Paths, Problem, StandIn
from tdrcouple.sampling import floor_of_interest, interval_minima, with_row
from tdrcouple.surrogates import HistoryFit
from tdrcouple_plugins.methods.active_learning.transient.coarse_grid import coarse_grid
from tdrcouple_plugins.methods.active_learning.transient.generation import NEIGHBOURHOOD, Generation
from tdrcouple_plugins.methods.active_learning.transient.surrogate_sample import SurrogateSample
from tdrcouple_plugins.methods.active_learning.transient.transient_runs import TransientRuns

_CHECKS_FROM_A_POOL = 24  # about as many unrelated families as a pool has near the limit
_POOL_SIZES, _NORMALS_IN_A_LEVEL = (100, 1500), 6e6  # paths in a level of the pool, and the 24 MB that it may fill
_VALUES_AT_ONCE, _PATHS_AT_ONCE = 1_500_000, 100  # 12 MB in an array; but a step costs as much as 100 paths


class TransientModel:
    """The runs may be of other variants. Each counts with its margins under its own constants."""

    def __init__(self, runs: TransientRuns, problem: Problem, tolerance: float, stream: int = 0) -> None:
        self.runs, self.problem, self.tolerance, self._stream = runs, problem, tolerance, stream
        self.task = replace(runs.task, problem=problem, evaluator=runs.task.evaluator.over(problem))
        reported = np.searchsorted(runs.grid.times, np.array(problem.time.report) - 1e-6 * runs.grid.step)
        self.grid, self.last = replace(runs.grid, reported=reported), len(reported) - 1
        self.inputs = problem.paths(self.grid.times)
        self.true: Array = np.empty((len(problem.modes), self.last + 1, 0))
        """Each mode's least margin up to each reported time, in each run; NaN where that failed."""
        self.offsets: Array = np.empty((0, 0))
        """(runs, varied constants): how far each run's variant is from this one, in shares of the range."""
        self.generations: list[Generation] = []
        self.pool: SurrogateSample | None = None
        """The candidates for the newest generation's checks."""
        self.taken: list[int] = []
        self.history: list[dict[str, float]] = []

    @property
    def nearby(self) -> Array:
        """Which runs tell of this variant."""
        return np.asarray(np.linalg.norm(self.offsets, axis=1) <= NEIGHBOURHOOD)

    def update(self) -> None:
        """Take in the runs and fits that are new."""
        runs, rows = self.runs, range(self.true.shape[2], len(self.runs.paths))
        if rows:
            true = self._least(self.problem.margins(runs.surrogate.histories(rows)), 1)
            self.true = np.dstack([self.true, np.where(runs.surrogate.worked[rows.start :], true, np.nan)])
            places = runs.places([self.problem, *(each.problem for each in runs.paths)])
            self.offsets = places[1:] - places[0]
        for generation in self.generations if rows else ():
            generation.true, generation.offsets = self.true, self.offsets
            generation.predicted = np.dstack([generation.predicted, self._predicted(generation.fit, rows)])
        if new := runs.fits[len(self.generations) :]:
            combine, scatter = self.problem.system.combine, self._fill_pool(new[-1].fit).scatter
            for each in new:
                predicted = self._predicted(each.fit, range(len(runs.paths)))
                self.generations.append(
                    Generation(each.fit, combine, scatter, self.true, predicted, self.offsets, each.checks)
                )
        elif len(self.taken) >= _CHECKS_FROM_A_POOL:
            self._fill_pool(self.generations[-1].fit)

    def widths(self) -> Array:
        """The relative half-width that the checks leave at each reported time."""
        self.update()
        if not (self.pool and (newest := self.generations[-1]).fits):
            return np.full(self.last + 1, np.inf)
        pf = [newest.failure(self.pool, time) for time in range(self.last + 1)]
        whole = self.pool.with_sampling_error(pf[-1], self.last)
        self.history = with_row(self.history, self.task.evaluator.calls, whole.value, whole.lower, min(whole.upper, 1))
        floor = floor_of_interest(self.problem, np.array([whole.value]))
        return np.array([each.half_width if each.upper > floor else 0.0 for each in pf])

    def sample(self, generation: Generation, last: int) -> SurrogateSample:
        """An empty sample up to a reported time. Its paths need not be ones that the solver could run."""
        grid = coarse_grid(self.grid, self.runs.stride, last)
        margins = self._margins(generation.fit, self.problem, self.problem.paths(grid.times), slice(None))
        return SurrogateSample(replace(self.task, rng=self.runs.rng(10 + last)), grid, margins, generation.bias(last))

    def stand_in(self, generation: Generation) -> Evaluator:
        """On the solver's grid. Its margins are corrected by the bias that the checks found."""
        stride, bias = self.runs.stride, generation.bias(self.last)

        def predict(inputs: Mapping[str, Array]) -> dict[str, Array]:
            mean = generation.fit.mean({name: np.atleast_2d(each)[:, ::stride] for name, each in inputs.items()})
            return {name: each.repeat(stride, axis=1)[:, : np.shape(inputs["t"])[-1]] for name, each in mean.items()}

        stand_in = StandIn(self.task.evaluator, predict, lambda inputs, margins: margins + bias)
        stand_in.step = self.grid.step
        return stand_in

    def margins(self, fit: HistoryFit, variant: Problem) -> PathMap:
        """From the normals of a run to the surrogate's margins (modes, paths, nodes)."""
        inputs = self.inputs if variant is self.problem else variant.paths(self.grid.times)
        return self._margins(fit, variant, inputs, slice(0, self.grid.reported[-1] + 1, self.runs.stride))

    def _fill_pool(self, fit: HistoryFit) -> SurrogateSample:
        margins, task = self.margins(fit, self.problem), replace(self.task, rng=self.runs.rng(1 + 100 * self._stream))
        self.pool, self.taken = SurrogateSample(task, coarse_grid(self.grid, self.runs.stride, self.last), margins), []
        self.pool.add(int(np.clip(_NORMALS_IN_A_LEVEL / margins.dimension, *_POOL_SIZES)) // 10 * 10, candidates=True)
        return self.pool

    def _margins(self, fit: HistoryFit, problem: Problem, paths: Paths, nodes: slice) -> PathMap:
        at_once = max(_VALUES_AT_ONCE // len(paths.times), _PATHS_AT_ONCE)

        def of_some(normals: Array) -> Array:
            inputs = problem.inputs([each[:, nodes] for each in paths.states(normals)], paths.times[nodes])
            return problem.margins(inputs | fit.mean(inputs))

        def margins(normals: Array) -> Array:
            return np.hstack([of_some(part) for part in np.array_split(normals, -(-len(normals) // at_once))])

        return PathMap(paths.dimension, margins)

    def _predicted(self, fit: HistoryFit, rows: range) -> Array:
        inputs = self.runs.surrogate.histories(rows, self.runs.stride)
        return self._least(self.problem.margins(inputs | fit.mean(inputs)), self.runs.stride)

    def _least(self, margins: Array, stride: int) -> Array:
        """(modes, reported times, paths), from margins at every so-manieth node."""
        ends, index = np.unique(self.grid.reported // stride, return_inverse=True)
        return np.minimum.accumulate(interval_minima(margins, ends), axis=-1)[..., index].swapaxes(1, 2)
