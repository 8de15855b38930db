"""One importance sample of lives, from which period_pf follows for any inspections that find nothing.

An inspection multiplies each life's weight by 1 − POD, the probability that it sees nothing in that life. So all
plans share the sample: period_pf = Σ w (fails in the period) / Σ w (alive at its start).
"""

from collections.abc import Sequence

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.method import Task
from tdrcouple.problem.observations import Observation
from tdrcouple.report.pf_curves import Series
from tdrcouple.sampling.convergence import Z95
from tdrcouple.sampling.lives.cross_entropy import CrossEntropy
from tdrcouple.sampling.lives.instants import nodes_at
from tdrcouple.sampling.lives.model import LifeModel

_FEWEST_LIVES = 20_000  # fewer say little of the weights' tail
_MOST_VALUES = 4e7  # lives times instants: some twenty seconds on a surrogate


class InspectedLives:
    """`inspections` are the possible ones, at the start of each period; `ends` are the ends of those periods."""

    def __init__(self, task: Task, inspections: Sequence[Observation], ends: Array, each_mode: bool) -> None:
        self._task, self._inspections, self._ends, self._each_mode = task, inspections, ends, each_mode
        self._model = LifeModel(task.problem, task.evaluator)
        self._fitted = CrossEntropy(self._model, task.rng)
        self._fitted.adapt(roughly=True)
        self._weights: list[Array] = []
        self._periods: list[Array] = []
        self._missed: list[Array] = []
        self._count = 0
        self.grow()

    @property
    def misses_peaks(self) -> bool:
        """Whether a continuous process may have peaks between the nodes."""
        processes = self._task.problem.processes.values()
        return any("Gaussian core" in each.offers for each in processes) and self._model.grid.order is not None

    def grow(self) -> bool:
        """Double the sample, if that is affordable."""
        model, wanted = self._model, max(2 * self._count, _FEWEST_LIVES)
        if self._count and wanted * model.paths.most_instants > _MOST_VALUES:
            return False
        density = self._fitted.density(np.ones(len(self._fitted.events)))
        while self._count < wanted:
            normals, instants, weights = density.draw(min(model.chunk, wanted - self._count), self._task.rng)
            # At every node, since an inspection may read an output where no failure is near.
            lives = model.lives_of(normals, instants, model.paths.inputs(normals, instants), model.respond)
            first = lives.first if self._each_mode else model.problem.system.combine(lives.first)[None]
            self._periods.append(np.searchsorted(nodes_at(model.grid, self._ends), first))
            self._weights.append(weights * lives.likelihood)
            missed = np.empty((len(self._inspections), len(weights)), dtype=np.float32)
            for row, each in zip(missed, self._inspections, strict=True):
                row[:] = each.likelihood(model.observed(each, lives.values, instants))
            self._missed.append(np.nan_to_num(missed, nan=1.0))
            self._count += len(weights)
        return True

    def period_pf(self, inspected: Sequence[int]) -> Series:
        """Given the inspections at the starts of these periods. For each mode alone, it is the largest of theirs."""
        parts = zip(self._weights, self._missed, strict=True)
        weights = np.hstack([each * missed[list(inspected)].prod(axis=0) for each, missed in parts])
        found = []
        for periods in np.hstack(self._periods):
            failed, squares = (np.bincount(periods, each, len(self._ends) + 1) for each in (weights, weights**2))
            alive, alive_squares = (each[::-1].cumsum()[::-1] for each in (failed, squares))
            with np.errstate(all="ignore"):
                pf = failed / alive
                deviation = np.sqrt(squares * (1 - pf) ** 2 + (alive_squares - squares) * pf**2)
                factor = np.exp(np.nan_to_num(Z95 * deviation / failed))
            found.append([pf, pf / factor, (pf * factor).clip(max=1)])
        return Series(self._ends, *np.max(found, axis=0)[:, :-1])
