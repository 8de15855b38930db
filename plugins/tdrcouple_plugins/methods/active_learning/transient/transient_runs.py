"""The runs of a history solver, and the fits to them. They may serve several variants of a problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal

import numpy as np
from scipy.special import ndtri

from tdrcouple.plugin import Array, Problem, Task
from tdrcouple.sampling import choose_grid
from tdrcouple.surrogates import HistoryFit
from tdrcouple_plugins.methods.active_learning.spanning import spanning, varied
from tdrcouple_plugins.methods.active_learning.transient.coarse_grid import longest_stride

MOST_RUNS = 200  # the error falls only with their root, and a fit's time grows with them
_LOAD_SCALES = (1.0, 1.6)  # of the first runs' normals: from ordinary paths to peaks near a limit with a pf of 1e-3
_VARIABLE_SCALE = 1.5  # failures lie in the variables' tails, where a fit should not have to extrapolate
_FIRST_REFIT = 8  # runs; then whenever they have doubled
_RUNS_PER_CONSTANT = 4  # a range is far wider than a variable's scatter, and shows curvature


@dataclass(frozen=True)
class Path:
    """A run to make."""

    problem: Problem
    normals: Array
    purpose: Literal["design", "check", "plain"]
    """A check is chosen by the newest fit. A plain path is drawn from the inputs' own distribution."""
    twin_of: int | None = None
    """The failed run that it repeats, with slightly other inputs."""


@dataclass
class CheckedFit:
    fit: HistoryFit
    checks: list[int] = field(default_factory=list)
    """The runs that it chose, and was not fitted to."""


class TransientRuns:
    """It makes the first runs."""

    def __init__(self, task: Task, variants: Sequence[Problem]) -> None:
        self.task, self._variants, self._names = task, variants, varied(variants)
        self.grid = choose_grid(variants[0], task.evaluator)
        self.surrogate = task.evaluator.over(spanning(task.problem, variants)).surrogate(self.grid.times)
        self.stride, self.paths, self.fits = 1, list[Path](), list[CheckedFit]()
        self._seed, self._refit_at = int(task.rng.integers(2**63)), 0
        self.learn(self._first_paths())

    @property
    def runs_left(self) -> float:
        return max(0, min(self.surrogate.runs_left, MOST_RUNS - len(self.paths)))

    @property
    def first_runs(self) -> int:
        """Two for a lone load. Otherwise two more than the variables need, in whole batches of four."""
        problem, reads = self.task.problem, self.task.evaluator.reads
        if len(reads.intersection(problem.random_names)) == 1 and not self._names:
            return 2
        needed = len(reads.intersection(problem.variables)) + _RUNS_PER_CONSTANT * len(self._names)
        return 4 * math.ceil((needed + 2) / 4)

    def rng(self, purpose: int) -> np.random.Generator:
        """It depends only on the seed and the number of runs, whatever was sampled in between."""
        return np.random.default_rng([self._seed, purpose, len(self.paths)])

    def places(self, problems: Sequence[Problem]) -> Array:
        """(problems, varied constants), each spanning 0 to 1; on a logarithmic scale where it is positive."""
        values = np.array([[each.constants[k] for k in self._names] for each in (*problems, *self._variants)])
        positive = values.min(axis=0) > 0
        values[:, positive] = np.log(values[:, positive])
        return (values[: len(problems)] - values.min(axis=0)) / np.ptp(values, axis=0)

    def learn(self, paths: list[Path]) -> None:
        # The whole batch is mapped, since stored runs are found again only if their inputs agree to the last bit.
        inputs, first = self._inputs(paths), len(self.paths)
        if not (paths := paths[: int(self.runs_left)]):
            return
        self.task.evaluator.progress(f"active-learning: runs {first + 1} to {first + len(paths)}")
        self.surrogate.run({name: each[: len(paths)] if each.ndim == 2 else each for name, each in inputs.items()})
        self.paths += paths
        if self.fits:
            self.fits[-1].checks += [row for row, each in enumerate(paths, first) if each.purpose == "check"]

    def refit(self) -> None:
        """If the runs have doubled since the last time. A fit that is no better leaves the newest as it is."""
        if len(self.paths) < self._refit_at:
            return
        good, newest = np.flatnonzero(self.surrogate.worked).tolist(), self.fits[-1] if self.fits else None
        if good and not newest:
            problem, runs = self.task.problem, self.surrogate.histories(good)
            loads = (self.task.evaluator.reads | problem.mode_names).intersection(problem.processes)
            self.stride = longest_stride(problem, self.grid, [runs[name] for name in (*self.surrogate.outputs, *loads)])
        self.task.evaluator.progress(f"active-learning: fitting {len(good)} runs")
        if fit := self.surrogate.fit(self.stride, newest.fit if newest else None, newest.checks if newest else ()):
            self._refit_at = max(2 * len(self.paths), _FIRST_REFIT)
            self.fits += [CheckedFit(fit)] * (not newest or fit is not newest.fit)

    def _inputs(self, paths: list[Path]) -> dict[str, Array]:
        """Those of one variant are mapped together."""
        times, parts = self.grid.times, []
        for _, group in groupby(paths, lambda each: id(each.problem)):
            own = list(group)
            parts.append(
                (len(own), own[0].problem.paths(times).inputs(np.array([each.normals for each in own], float)))
            )
        if not self._names and len(parts) == 1:
            return parts[0][1]
        inputs = {"t": times}
        for name in parts[0][1].keys() - {"t"}:
            width = len(times) if name in self.task.problem.processes else 1
            inputs[name] = np.vstack([np.broadcast_to(each[name], (count, width)) for count, each in parts])
        return inputs

    def _first_paths(self) -> list[Path]:
        """A Latin hypercube in the variables, under loads whose normals are scaled up, across the variants."""
        from scipy.stats import qmc

        rng, count, variables = self.rng(0), self.first_runs, len(self.task.problem.variables)
        places = self.places(self._variants)
        order, gaps = list[int](), np.linalg.norm(places - 0.5, axis=1) + 1
        while len(order) < min(count, len(places)):  # the outermost first, then each farthest from those before
            order.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(places - places[order[-1]], axis=1))
        problems = [self._variants[each] for each in np.resize(order, count)[::-1]]
        sizes = [each.paths(self.grid.times).dimension for each in problems]
        normals = rng.standard_normal((count, max(sizes)))
        normals[:, variables:] *= np.linspace(*_LOAD_SCALES, count)[:, None]
        if variables:
            cube = qmc.LatinHypercube(variables, scramble=False, optimization="random-cd", seed=rng).random(count)
            normals[:, :variables] = _VARIABLE_SCALE * ndtri(cube)
        return [
            Path(problem, each[:size], "design") for problem, each, size in zip(problems, normals, sizes, strict=True)
        ]
