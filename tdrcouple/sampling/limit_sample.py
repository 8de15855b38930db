"""A small importance sample of paths, reduced to the instants that decide them, and kept as common random numbers.

With the indicator of failure smoothed, pf = Σ w Φ(−g / h) is a smooth function of the constants and of the solver's
outputs (Royset and Polak, Probabilistic Engineering Mechanics 19, 2004). The instant of each path's least margin g
may be held fixed, since moving it changes g only to second order. So slopes cost one evaluation a path.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tdrcouple.arrays import Array
from tdrcouple.method import Task
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.convergence import floor_of_interest
from tdrcouple.sampling.failure_regions import find_failure_regions
from tdrcouple.sampling.grid import grid_for
from tdrcouple.sampling.importance_density import ImportanceDensity
from tdrcouple.sampling.lives.instants import LifePaths
from tdrcouple.sampling.lives.life_sample import LifeSample, deciding_span, probabilities, rounding
from tdrcouple.sampling.lives.life_sampling import needs_lives
from tdrcouple.sampling.mean_shifts import resampled
from tdrcouple.sampling.scan import path_margins, states_at

Inputs = Mapping[str, Array]

_FEWEST_PATHS, _MOST_PATHS, _MOST_VALUES = 1597, 10_000, 1e6  # pf to about 5%, which a search needs, in a blink
_STARTS = 200  # of the search for failure regions; the final estimate makes its own, from more
_BANDWIDTH = 0.2  # of a margin's scatter; it adds 4% to its variance
_FOR_SLOPES = 0.35  # of that bandwidth: the added variance tilts one slope against another, and so moves an optimum
_POINTS = 150  # on the limit state, for each probability: they give a surrogate's error to about 10%
_NOTABLY_UNKNOWN = 0.005  # of pf: a tenth of the usual tolerance
_MOST_TIMES = 6  # of the reported ones: a surrogate's error changes slowly between them


class Influence(NamedTuple):
    """Points of the limit state. If the margin of `mode` falls by δ at each, ln pf rises by Σ weight · δ."""

    inputs: Inputs
    mode: Array
    weight: Array


class _Paths(NamedTuple):
    weights: Array
    margins: Array
    """(modes, paths, instants)"""
    times: Array
    """Of the instants, rounded up to the nodes."""
    inputs: Callable[[Problem, Array], Inputs]
    """For a variant of the problem, at these columns (..., paths) of the instants."""


def common_sample(
    task: Task, per_period: bool, every_time: bool = False, earlier: "LimitSample | LifeSample | None" = None
) -> "LimitSample | LifeSample":
    """Of the kind that suits the problem, on a cheap solver or a stand-in."""
    if task.problem.damages or task.problem.observations:
        return LifeSample(task, per_period, earlier if isinstance(earlier, LifeSample) else None)
    return LimitSample(task, per_period, every_time)


class LimitSample:
    """`pf` is by the last reported time, or in the worst period. `influences` are for it, or for `every_time`."""

    reach = 0.25  # well above the noise of a smoothed count, and within the paths that the density favours

    def __init__(self, task: Task, per_period: bool, every_time: bool) -> None:
        self.problem = problem = task.problem
        self._evaluator, self.pf = task.evaluator, 0.0
        self.ends = self._by_then = np.empty(0)
        self.unknown: Inputs = {}
        """Deciding instants at which the solver may fail."""
        if (paths := _lives(task) if needs_lives(task) else _gaussian_paths(task)) is None:
            return
        self._weights, self._inputs_at = paths.weights / len(paths.weights), paths.inputs
        margins, times = np.where(np.isnan(paths.margins), -np.inf, paths.margins), paths.times - rounding(problem)
        failed_at = problem.system.combine(np.where(margins < 0, times, np.inf).min(axis=2))
        self._start, end, self.pf = deciding_span(problem, failed_at, self._weights, per_period)
        if not self.pf:
            return
        ends = np.array(problem.time.report if every_time else [end])
        pf = probabilities(failed_at, self._weights, np.full(len(ends), self._start), ends)[0]
        chosen = np.flatnonzero(pf >= min(floor_of_interest(problem, pf), pf[-1]))
        if len(chosen) > _MOST_TIMES:
            chosen = chosen[np.geomspace(1, len(chosen), _MOST_TIMES).round().astype(int) - 1]
        self._by_then, self.ends = pf[chosen], ends[chosen]
        checkpoints = [*self.ends, *([self._start] if np.isfinite(self._start) else [])]
        self._columns = np.array([np.where(times <= each, margins, np.inf).argmin(axis=2) for each in checkpoints])
        self._inputs = paths.inputs(problem, self._columns)
        self._least = self._margins(problem, self._inputs)
        self._bandwidths = np.array([_bandwidth(each) for each in self._least[:, len(self.ends) - 1]])[:, None, None]
        unknown: Array = np.asarray(np.isnan(self._evaluator.over(problem).margins(self._inputs)).any(axis=0))
        if (unknown[0].any(axis=0) @ self._weights) > _NOTABLY_UNKNOWN * self._by_then[0]:
            self.unknown = {name: np.broadcast_to(each, unknown.shape)[unknown] for name, each in self._inputs.items()}

    def pf_of(self, variant: Problem) -> float:
        least = self._margins(variant, self._inputs_at(variant, self._columns))
        # Where the solver may fail there is no slope, and one heavy path that strayed there would swamp the rest.
        least = np.where(np.isfinite(least) & np.isfinite(self._least), least, self._least)
        failed = ndtr(-variant.system.combine(least / (_FOR_SLOPES * self._bandwidths)))
        if np.isinf(self._start):
            return float(failed[0] @ self._weights)
        return float((failed[0] - failed[-1]).clip(0) @ self._weights / max(1 - failed[-1] @ self._weights, 1e-3))

    def influences(self, rng: np.random.Generator) -> list[Influence]:
        """One for each of `ends`."""
        found = []
        for index, pf in enumerate(self._by_then):
            scaled = self._least / self._bandwidths
            system = self.problem.system.combine(scaled)
            mode = (scaled[:, index] == system[index]).argmax(axis=0)
            density = self._weights * np.exp(-(system[index].clip(-30, 30) ** 2) / 2) / np.sqrt(2 * np.pi)
            if np.isfinite(self._start):
                density = density * ndtr(system[-1]) + 1e-300
            rows = resampled(density / density.sum(), _POINTS, rng)
            inputs = {
                name: np.broadcast_to(values, self._columns.shape)[index, mode[rows], rows]
                for name, values in self._inputs.items()
            }
            weight = density.sum() / _POINTS / pf / self._bandwidths.ravel()[mode[rows]]
            found.append(Influence(inputs, mode[rows], weight))
        return found

    def _margins(self, problem: Problem, inputs: Inputs) -> Array:
        """(modes, checkpoints, paths): each mode's, at its own instants."""
        margins = self._evaluator.over(problem).margins(inputs)
        own = np.arange(len(margins))
        least = np.broadcast_to(margins, (len(own), *self._columns.shape))[own, :, own]
        return np.where(np.isnan(least), -np.inf, least)


def _bandwidth(margins: Array) -> float:
    """From the scatter about the limit state, or about the median of a mode that is far from it."""
    if not (finite := margins[np.isfinite(margins)]).size:
        return 1.0
    scatter = (
        min(np.quantile(np.abs(finite - centre), 0.3) for centre in (0, np.median(finite))) / 0.385
    )  # as for a normal law
    return float(_BANDWIDTH * scatter) or 1e-150


def _count(instants: int) -> int:
    return int(np.clip(_MOST_VALUES / instants, _FEWEST_PATHS, _MOST_PATHS))


def _gaussian_paths(task: Task) -> _Paths | None:
    problem, grid = task.problem, grid_for(task)
    regions = find_failure_regions(problem, grid, task.evaluator.margins, _STARTS, task.rng)
    if regions.system is None:
        return None
    density = ImportanceDensity(problem, problem.paths(grid.times), regions.parts(problem, with_modes=False), task.rng)
    chunks = list(density.batch(_count(len(grid.times)), task.rng))
    states = [np.vstack(each) for each in zip(*(chunk.states for chunk in chunks), strict=True)]
    weights = np.hstack([np.asarray(chunk.weights) for chunk in chunks])
    margins = np.hstack([path_margins(task, grid, chunk.states) for chunk in chunks])

    def inputs(variant: Problem, columns: Array) -> Inputs:
        return variant.inputs(states_at(states, np.arange(len(weights)), columns), grid.times[columns])

    return _Paths(weights, margins, grid.times, inputs)


def _lives(task: Task) -> _Paths | None:
    if not (fitted := LifeSample(task).fitted).pf:
        return None
    model, density = fitted.model, fitted.density()
    normals, instants, weights = density.draw(3 * _count(3 * model.paths.most_instants), task.rng)
    margins = model.lives(normals, instants).margins

    def inputs(variant: Problem, columns: Array) -> Inputs:
        whole = LifePaths(variant, task.evaluator, model.grid).inputs(normals, instants)
        rows = np.arange(len(weights))
        return {name: np.broadcast_to(each, margins.shape[1:])[rows, columns] for name, each in whole.items()}

    return _Paths(weights, margins, np.append(model.grid.times, np.inf)[instants.node], inputs)
