"""Importance sampling of first passages, for a cheap solver and a small pf.

A search from many starts finds points on the limit states at many times. Each path is shifted towards one
of them, and weighted by how much likelier the shifts together made it. The cost hardly depends on pf. It
extends Au and Beck's estimator for linear systems (Probabilistic Engineering Mechanics 16, 2001), and
assumes only that the search finds every region of failure that matters.
"""

from functools import partial

import numpy as np
from pydantic import Field

from tdrcouple.plugin import Estimate, Method, Options, Status, Task, hookimpl
from tdrcouple_plugins.sampling.aiming import Aim, take_aim
from tdrcouple_plugins.sampling.grid import Grid, affordable_probe, calls_per_path, choose_grid, refined
from tdrcouple_plugins.sampling.mixture import Mixture
from tdrcouple_plugins.sampling.precision import NEGLIGIBLE, half_widths, listed_times
from tdrcouple_plugins.sampling.regions import FARTHEST
from tdrcouple_plugins.sampling.scan import path_margins
from tdrcouple_plugins.sampling.tally import GRID_TOLERANCE, in_continuous_time
from tdrcouple_plugins.sampling.weighted import FEWEST_BATCHES, Likeliest, WeightedTally, batch_size

_STARTS = 1000
_SMALLEST_BUDGET = 20_000_000
_MOST_VALUES = 1e9
_MOST_PATHS = 2e6


class ImportanceSamplingOptions(Options):
    tolerance: float = Field(0.03, gt=0, lt=1)
    """The half-width of the 95% interval to reach, relative to pf."""


class ImportanceSampling(Method):
    """Samples paths near failure; for a cheap solver and a pf of any size."""

    name = "importance-sampling"
    options_type = ImportanceSamplingOptions
    options: ImportanceSamplingOptions

    def objection(self, task: Task) -> str | None:
        if not task.evaluator.cheap or task.evaluator.remaining < _SMALLEST_BUDGET:
            return (
                f"it makes millions of calls, so it needs a cheap solver and a budget of {_SMALLEST_BUDGET:,} or "
                "none. Use active-learning."
            )
        return None

    def run(self, task: Task) -> Estimate:
        problem, evaluator = task.problem, task.evaluator
        grid = choose_grid(problem, evaluator, affordable_probe(problem, evaluator))
        evaluator.progress("importance-sampling: finding the failure regions")
        with_first_look = take_aim(problem, grid, evaluator.margins, _STARTS, task.rng)
        aim = take_aim(problem, grid, evaluator.margins, _STARTS, task.rng, with_first_look)
        if aim.system is None:
            warning = f"No failure was found within {FARTHEST} standard deviations. Check the failure modes."
            return Estimate(pf=np.zeros(len(grid.reported)), status="not_converged", warnings=[warning])
        tally, history = self._sample(task, grid, aim)
        while tally.too_coarse() and evaluator.remaining > 4 * evaluator.calls:
            tally, history = self._sample(task, refined(tally.grid, problem, evaluator), aim)
        pf, lower, upper = in_continuous_time(tally.correction(), *tally.on_grid())
        out_of_reach = (pf == 0) & (tally.grid.times < aim.system.t.max(axis=1).min())
        curves = pf, lower, np.where(out_of_reach, NEGLIGIBLE, upper)
        pf, lower, upper = (each[tally.grid.reported] for each in curves)
        wide = np.maximum(tally.sampling_widths(), half_widths(problem, pf, lower, upper) / 2) > self.options.tolerance
        status: Status = "not_converged" if wide.any() else "converged"
        if wide.any() and evaluator.remaining < evaluator.calls / tally.batches:
            status = "budget_exhausted"
        missed = [f"pf is not known to the tolerance at t = {listed_times(problem, wide)}."] if wide.any() else []
        likeliest = Likeliest.of(problem, aim.system)
        return Estimate(
            pf=pf,
            lower=lower,
            upper=upper,
            status=status,
            warnings=[*missed, *tally.warnings()],
            modes=tally.modes(),
            curves={"pf": tally.curve(*curves)},
            importance=likeliest.importance,
            design_point=likeliest.design_point,
            history=history,
            details=tally.details(),
        )

    def _sample(self, task: Task, grid: Grid, aim: Aim) -> tuple[WeightedTally, list[dict[str, float]]]:
        problem, evaluator = task.problem, task.evaluator
        mixture = Mixture(problem, problem.paths(grid.times), aim.parts(problem, with_modes=True), task.rng)
        affordable = evaluator.remaining / calls_per_path(problem, evaluator, grid)
        most = min(_MOST_PATHS, max(_MOST_VALUES / len(grid.times), 100 * FEWEST_BATCHES), affordable)
        tally, history, count = WeightedTally(problem, grid), [], max(batch_size(most), 1)

        while tally.paths + count <= most or not tally.batches:
            tally.add_batch(mixture, partial(path_margins, task, grid), count, task.rng)
            evaluator.progress(f"importance-sampling: {tally.paths:,} paths")
            if tally.batches >= FEWEST_BATCHES:
                pf, lower, upper = (each[-1] for each in in_continuous_time(tally.correction(), *tally.on_grid()))
                history.append({"calls": evaluator.calls, "pf": pf, "lower": lower, "upper": upper})
                if tally.sampling_widths().max() <= self.options.tolerance - min(
                    GRID_TOLERANCE, self.options.tolerance / 3
                ):
                    break
        return tally, history


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [ImportanceSampling]
