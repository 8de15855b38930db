"""One recurrent surrogate of a history solver over its loads, its variables and the varied constants.

A search steps on the fit alone, as long as that matches its runs well enough. Checks are run where it does not, and
where an answer is to be conclusive. They count for the variants near them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from tdrcouple.plugin import Array, BudgetExhausted, Estimate, Problem, SharedSurrogate, Task
from tdrcouple.sampling import Z95, choose_grid
from tdrcouple_plugins.methods.active_learning.transient.acquisition import check_until_known
from tdrcouple_plugins.methods.active_learning.transient.conclusion import concluded
from tdrcouple_plugins.methods.active_learning.transient.transient_model import TransientModel
from tdrcouple_plugins.methods.active_learning.transient.transient_runs import TransientRuns

_NEAREST_PATHS = 1200  # to the limit; they give a slope to about a tenth
_PATHS_IN_THE_BAND = 400  # of those, within one bandwidth
_BETAS = (1.0, 5.0)  # Δ ln pf ≈ β Δβ understates the error at a lower β, and a higher one is far from any target


def shared_histories(task: Task, variants: Sequence[Problem], tolerance: float, batch: int) -> SharedSurrogate | None:
    """None if the variants need different time grids, which no one fit can serve."""
    first, *others = (choose_grid(each, task.evaluator).times for each in variants)
    if all(np.array_equal(first, each) for each in others):
        return SharedHistories(task, variants, tolerance, batch)
    return None


class SharedHistories(SharedSurrogate):
    def __init__(self, task: Task, variants: Sequence[Problem], tolerance: float, batch: int) -> None:
        super().__init__(task, tolerance)
        self._runs, self._batch = TransientRuns(task, variants), batch

    def sample(self, problem: Problem, per_period: bool, stream: int = 0) -> "HistorySample":
        return HistorySample(TransientModel(self._runs, problem, self.tolerance, stream), per_period)

    def refine(
        self, problems: Sequence[Problem], per_period: bool, tolerances: Callable[[Array], Array], conclusive: bool
    ) -> Sequence["HistorySample"]:
        models = [TransientModel(self._runs, each, self.tolerance) for each in problems]
        if not self._runs.fits:
            self._runs.refit()
        if not self._runs.fits:
            check_until_known(models[:1], self._batch)
        samples = [HistorySample(each, per_period) for each in models]
        for model, tolerance in zip(models, tolerances(np.array([each.pf for each in samples])), strict=True):
            model.tolerance = tolerance
        if doubted := [m for m, each in zip(models, samples, strict=True) if conclusive or each.error > m.tolerance]:
            check_until_known(doubted, self._batch, roughly=True)
        return [HistorySample(each, per_period) for each in models]

    def estimates(self, problems: Sequence[Problem]) -> list[Estimate]:
        models = [TransientModel(self._runs, each, self.tolerance) for each in problems]
        check_until_known(models, self._batch)
        return [replace(concluded(each), method="active-learning") for each in models]


class HistorySample:
    """The pool's paths near the limit, with the indicator of failure smoothed: pf = Σ w Φ(−G / h)."""

    reach = 0.05  # a larger change detunes a resonance, and the paths that would then fail are not among these

    def __init__(self, model: TransientModel, per_period: bool) -> None:
        model.update()
        if not model.pool:
            raise BudgetExhausted("Too few runs have worked for a surrogate.")
        self._model, generation, pool = model, model.generations[-1], model.pool
        least, errors = pool.least[:, -1], generation.errors if generation.fits else None
        self._shift = errors.corrected(0 * generation.scatter, model.last) if errors else 0.0
        margins = np.nan_to_num(generation.combine((least + self._shift) / generation.scatter), nan=np.inf)
        self.pf = min(float(pool.weights @ (margins < 0)), 1.0)
        if per_period and self.pf:  # the worst period's share is taken to be the same in nearby variants
            curve, (starts, ends) = pool.surely_failed, model.problem.time.periods()
            before, by = (np.interp(each, pool.grid.times[pool.pooled.nodes], curve) for each in (starts, ends))
            self.pf *= float(((by - before) / (1 - before).clip(1e-3)).max() / max(curve[-1], 1e-300))
        misses = np.nan_to_num((generation.true - generation.predicted)[:, -1] / generation.scatter, nan=1.0)
        beta = np.clip(-ndtri(self.pf), *_BETAS)
        self.error = float(Z95 * beta * np.sqrt(np.square(misses[:, model.runs.surrogate.worked]).mean(axis=1).max()))
        """About what the fit's errors on the runs would leave in ln pf, as Δ ln pf ≈ β Δβ. It is hopeful."""
        rows = np.abs(margins).argsort()[:_NEAREST_PATHS]
        self._normals, self._weights = pool.records["normals"][rows], pool.weights[rows]
        self._near, self._bandwidth = margins[rows], np.abs(margins[rows])[:_PATHS_IN_THE_BAND][-1] + 1e-12
        self._total = float(pool.weights @ ndtr(-margins / self._bandwidth))

    def pf_of(self, variant: Problem) -> float:
        generation = self._model.generations[-1]
        least = self._model.margins(generation.fit, variant).from_normals(self._normals).min(axis=2)
        margins = generation.combine((least + self._shift) / generation.scatter)
        change = np.nan_to_num(ndtr(-margins / self._bandwidth) - ndtr(-self._near / self._bandwidth))
        return self.pf * float(np.exp(self._weights @ change / self._total))
