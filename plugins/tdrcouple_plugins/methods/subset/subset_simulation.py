"""Subset simulation as a method: independent runs of `levels`, until their pooled interval meets the tolerance.

The cost grows with the logarithm of pf, and not with the number of random inputs. It assumes that coming nearer to
failure leads to failure: that the margin has no cliff.
"""

import ast
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from tdrcouple.plugin import BudgetExhausted, Estimate, Method, Options, Problem, Status, Task
from tdrcouple.sampling import (
    Grid,
    PosteriorLives,
    calls_per_path,
    choose_grid,
    grid_for,
    grid_warnings,
    judged,
    life_grid,
    needs_lives,
    no_grid,
    no_lives_on_predictions,
    pf_curve,
)
from tdrcouple_plugins.methods.subset.family_estimator import FAILED, SURE, FamilyEstimator
from tdrcouple_plugins.methods.subset.levels import CHAIN_LENGTH, SubsetRun

_SAMPLES = 1350  # eight levels take under 10,000 paths
_EXPENSIVE_SAMPLES = 450  # fixed, so that a larger budget finds the stored runs again
_FEWEST_BY_DEFAULT = 300  # leaves ten seeds for an event that does not lead
_LEVELS_IN_A_BUDGET = 7.3  # the cost of eight, since seeds are not run again
_MOST_NORMALS = 500_000_000  # 2 GB in single precision
_MOST_RUNS = 200  # enough for a tolerance of 5% at a pf of 1e-6
_TOLERANCE = 0.2  # about ten runs at a pf of 1e-6; one alone leaves a factor of two
_CLIFF = 0.01  # a discrete value this much rarer than the one before it is two levels beyond the chains' reach
_SEEN = 10  # paths of level 0 with such a value, which then speak for it
_SHARE_OF_TOLERANCE = 0.25  # a smaller probability of unseen values is lost in the interval


class SubsetOptions(Options):
    samples: int | None = Field(None, ge=100)
    """The paths in each level. The default is 1,350, made in three runs of the method if the solver is expensive."""
    tolerance: float | None = Field(None, gt=0, lt=1)
    """Repeat the simulation until the half-width of the 95% interval, relative to pf, is this small.

    The default is 0.2. With `samples` or an expensive solver it judges the answer, but adds no repeats.
    """


class Subset(Method):
    """Reaches a small pf through a chain of larger ones; for any number of random inputs."""

    name = "subset"
    assumptions = (
        "Each margin falls steadily towards failure, so that Markov chains can follow it from level to level.",
    )
    not_in_interval = (
        "A sudden way of failing of which the margin gives no sign, such as a brittle break under a rare load.",
    )
    options_type = SubsetOptions
    solver_kinds = ("instant", "history")
    process_needs = ()
    takes = ("damage", "observations", "pulses at random times")
    options: SubsetOptions

    def objection(self, task: Task) -> str | None:
        if refusal := no_lives_on_predictions(task) if (lives := needs_lives(task)) else no_grid(task):
            return refusal
        grid = (life_grid if lives else choose_grid)(task.problem, task.evaluator)
        cost, size = calls_per_path(task.problem, task.evaluator, len(grid.times)), self._level_size(task, grid)
        if cost > 1 and not task.evaluator.cheap:
            return f"it needs thousands of paths, and each takes {cost:,} runs of this solver."
        if task.evaluator.remaining < 2 * cost * size:
            return f"its first two levels take about {2 * cost * size:,} calls. Raise the budget."
        if not lives and size * (dimension := task.problem.paths(grid.times).dimension) > _MOST_NORMALS:
            mend = "Lower method.samples, or shorten the time."
            return f"{size:,} paths of {dimension:,} random numbers do not fit in memory. {mend}"
        return None

    def run(self, task: Task) -> Estimate:
        lives = PosteriorLives(task) if needs_lives(task) else None
        problem, evaluator, grid = task.problem, task.evaluator, lives.model.grid if lives else grid_for(task)
        tolerance = self.options.tolerance or _TOLERANCE
        repeats = self.options.tolerance or (evaluator.cheap and not self.options.samples)
        size, pooled, history = self._level_size(task, grid), FamilyEstimator(problem, grid), []
        most = _MOST_RUNS if repeats else 1 if self.options.samples else _SAMPLES // size
        for run in _independent_runs(task, grid, size, most, lives):
            pooled.add(run)
            pf, lower, upper = pooled.probabilities()
            history.append({"calls": evaluator.calls, "pf": pf[-1], "lower": lower[-1], "upper": upper[-1]})
            if repeats and pooled.meets(tolerance):
                break
        upper[pooled.nodes <= (lives.model.survived if lives else -1)] = 0.0
        at = pooled.reported
        status, warnings = _status(pooled, run)
        estimate = Estimate(
            pf=np.where((pf[at] == 0) & (status == "budget_exhausted"), np.nan, pf[at]),
            lower=lower[at],
            upper=upper[at],
            status=status,
            tolerance=tolerance,
            warnings=[*warnings, *mixed_units(problem, run), *grid_warnings(problem, grid, pooled.correction()[at])],
            modes=pooled.modes(),
            curves={"pf": pf_curve(grid.times[pooled.nodes], pf, lower, upper)},
            history=history,
            details={
                "cov": pooled.cov[FAILED, at],
                "samples": size,
                "descents": len(history),
                "levels": [{"probability": each.probability, "acceptance": each.acceptance} for each in run.levels],
                "dimension": run.inputs.dimension,
                "time_nodes": len(grid.times),
                "time_step": grid.step,
            },
        )
        mend = "" if repeats else "Set method.tolerance, and the simulation is repeated until that is met."
        estimate = judged(problem, estimate, evaluator.remaining < evaluator.calls / len(history), mend, grid)
        estimate = lives.reviewed(estimate) if lives else estimate
        return with_unseen_values(problem, estimate, pooled.families, tolerance)

    def _level_size(self, task: Task, grid: Grid) -> int:
        affordable = task.evaluator.remaining / calls_per_path(task.problem, task.evaluator, len(grid.times))
        default = int(np.clip(affordable / _LEVELS_IN_A_BUDGET, _FEWEST_BY_DEFAULT, _SAMPLES))
        size = self.options.samples or (default if task.evaluator.cheap else _EXPENSIVE_SAMPLES)
        return size - size % CHAIN_LENGTH


def _independent_runs(
    task: Task, grid: Grid, size: int, most: int, lives: PosteriorLives | None
) -> Iterator[SubsetRun]:
    """The first run and, if it reached failure, as many whole ones after it as the budget allows."""
    before = task.evaluator.calls
    yield (first := SubsetRun(task, grid, size, lives=lives))
    cost = task.evaluator.calls - before
    while (most := most - 1) and first.endings[first.last] == "reached" and task.evaluator.remaining >= cost:
        try:
            run = SubsetRun(task, grid, size, lives=lives)
        except BudgetExhausted:
            return
        if "budget" in run.endings.values():
            return
        yield run


def _status(pooled: FamilyEstimator, run: SubsetRun) -> tuple[Status, list[str]]:
    """By how the last run ended, with the warnings that follow. The width of the interval is judged apart."""
    (pf, _, upper), ending, warnings = pooled.probabilities()[:, -1], run.endings[run.last], []
    if ending == "flat":
        warnings.append(
            "The margin stopped falling before failure was common: it is flat there, or the chains did not move. "
            "Go by the upper end. Write the failure mode over a response that grows steadily towards failure."
        )
    elif ending == "negligible" and not pf:
        warnings.append(f"No failure was found down to a probability of {upper:.1g}. Check the failure modes.")
    if (unknown := pooled.probability[FAILED, -1] - pooled.probability[SURE, -1]) > 1e-9 * pf:
        warnings.append(f"{unknown:.2g} of pf is paths with an unknown outcome. The lower end counts them as safe.")
    if "budget" in run.endings.values():
        return "budget_exhausted", ["The budget ran out before pf was known well at every time.", *warnings]
    return "converged" if ending == "reached" else "not_converged", warnings


def mixed_units(problem: Problem, run: SubsetRun | None = None) -> Iterator[str]:
    """Within one mode, `or` compares margins as they stand, and the chains follow only the smaller."""
    for name, mode in problem.modes.items() if not run or len(run.levels) > 1 else ():
        for node in ast.walk(mode.condition.tree):
            if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.Or):
                read = {frozenset(n.id for n in ast.walk(part) if isinstance(n, ast.Name)) for part in node.values}
                if len(read) > 1:
                    yield (
                        f"failure.{name} joins different quantities by 'or', and subset may overlook the one with "
                        "the larger numbers. Make each a failure mode of its own."
                    )


def with_unseen_values(problem: Problem, estimate: Estimate, paths: int, tolerance: float) -> Estimate:
    """Not converged, if a discrete value that the `paths` of level 0 hardly held is likely enough to matter.

    The margin is flat on the way to such a value, so no chain is led there.
    """
    z, harmless = np.linspace(0, 8, 1601), _SHARE_OF_TOLERANCE * tolerance * np.asarray(estimate.pf)[-1]
    for name in problem.discrete:
        unseen = 0.0
        for side in (z, -z):
            values = problem.inputs([side * (each == name) for each in problem.random_names], problem.time.start)[name]
            tails = np.append(1, ndtr(-z[:-1][values[1:] != values[:-1]]))
            unseen += tails[1:][(tails[1:] < _CLIFF * tails[:-1]) & (tails[1:] * paths < _SEEN)].max(initial=0)
        if unseen > harmless > 0:
            warning = (
                f"With a probability of {unseen:.1g}, {name} has a value that the chains may never have reached. "
                "Use importance-sampling, which searches for it, or study that value on its own."
            )
            status = "not_converged" if estimate.status == "converged" else estimate.status
            upper = np.minimum(np.asarray(estimate.upper) + unseen, 1)
            estimate = replace(estimate, upper=upper, status=status, warnings=[*estimate.warnings, warning])
    return estimate
