"""How much the surrogate's errors could change pf, and which runs would settle most of that.

Whole error functions are drawn from the posterior, so errors that cancel along the limit state are told
from those that do not. Each candidate counts by the share of pf that depends on it.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from tdrcouple.plugin import Array, Problem, Surrogate
from tdrcouple.sampling import Z95, Points, floor_of_interest
from tdrcouple_plugins.methods.active_learning.candidates import CandidateSample
from tdrcouple_plugins.methods.active_learning.joint_errors import JointErrors

_DRAWS = 200  # five beyond each end of the 95% interval
_TERMS = 48  # bounds the time; what these leave out is drawn as independent


class SurrogateUncertainty:
    def __init__(
        self, problem: Problem, surrogate: Surrogate, sample: CandidateSample, rng: np.random.Generator
    ) -> None:
        self._problem, self._sample = problem, sample
        self._paths, self._row = np.unique(sample.path, return_inverse=True)
        self.pf = self._probability(np.empty((0, 1), dtype=bool))[0] if not len(sample.path) else np.empty(0)
        """At the end of each stretch, by the predictions, with `lower` and `upper` for the surrogate's errors alone."""
        self.lower = self.upper = self.pf
        if len(sample.path):
            self._draw(surrogate, rng)

    @property
    def widths(self) -> Array:
        """The interval's relative half-widths; zero where pf is surely too small to matter.

        The lower half counts as no shorter than the upper: over a path's many instants, large errors nearly always
        add a failure, so the draws understate how low pf may be.
        """
        floor = floor_of_interest(self._problem, self.pf)
        return (
            np.maximum((self.upper - self.lower) / 2, self.upper - self.pf)
            / np.maximum(self.pf, floor)
            * (self.upper >= floor)
        )

    def with_sampling_error(self) -> tuple[float, float]:
        """The interval at the last time, widened for the few paths that it rests on."""
        weights = self._sample.weights[self._problem.system.combine(self._sample.sure) < len(self._sample.ends)]
        error = Z95 * np.sqrt((weights**2).sum())
        below, above = np.hypot([self.pf[-1] - self.lower[-1], self.upper[-1] - self.pf[-1]], error)
        return max(self.pf[-1] - below, 0.0), min(self.pf[-1] + above, 1.0)

    def best_runs(self, count: int) -> Points:
        """One after another, the instants whose run would most reduce the errors where they matter."""
        if not len(self._sample.path):
            return self._sample.candidates
        return self._sample.candidates[self._errors.best_for_shares(count, self._weight, self._sensitivity)]

    def _draw(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        problem, sample, points = self._problem, self._sample, self._sample.candidates
        own = (points.mode, np.arange(len(points)))
        inputs = problem.inputs(points.u.T, points.t)
        mean, std = surrogate.mean(inputs), surrogate.std(inputs)
        margin = problem.margins({**inputs, **mean})[own]
        errors = {name: each[own] for name, each in surrogate.margin_errors(inputs, mean, std).items()}
        error = np.sqrt(sum(each**2 for each in errors.values()))
        wrong = ndtr(-np.abs(margin) / error)
        self.pf = self._probability((margin < 0)[:, None])[0]
        scale = np.maximum(self._probability((margin < 2 * error)[:, None])[0], floor_of_interest(problem, self.pf))
        priority = wrong * sample.weights[sample.path] / scale[sample.stretch]
        self._errors = JointErrors(surrogate, inputs, std, priority, _TERMS)
        self._sensitivity = {name: errors[name] / std[name] / error for name in errors}
        shared = len(surrogate.runs) ** -0.5  # n runs cannot rule out a common error of σ / √n
        halves = {name: self._errors.drawn(name, _DRAWS // 2, shared, rng) for name in mean}
        drawn = {name: mean[name][:, None] + np.hstack([each, -each]) for name, each in halves.items()}
        columns = {name: np.asarray(values)[..., None] for name, values in inputs.items()}
        fails = ~(problem.margins({**columns, **drawn})[own] >= 0)
        lower, upper = np.quantile(self._probability(fails), [0.025, 0.975], axis=0)
        self.lower, self.upper = np.minimum(lower, self.pf), np.maximum(upper, self.pf)
        self._weight = self._candidate_weights(fails, wrong)

    def _failed_by(self, fails: Array) -> Iterator[Array]:
        """For each stretch, (paths with candidates, draws), from whether each candidate fails in each draw."""
        sample, never = self._sample, len(self._sample.ends)
        first = np.repeat(sample.sure[:, self._paths, None], fails.shape[1], axis=2).astype(np.int8)
        stretch = np.where(fails, sample.stretch[:, None], never).astype(np.int8)
        np.minimum.at(first, (sample.candidates.mode, self._row), stretch)
        first = self._problem.system.combine(first)
        return (first <= each for each in range(never))

    def _probability(self, fails: Array) -> Array:
        """(draws, stretches)"""
        sample, stretches = self._sample, np.arange(len(self._sample.ends))
        settled = sample.weights * ~np.isin(np.arange(len(sample.weights)), self._paths)
        base = settled @ (self._problem.system.combine(sample.sure)[:, None] <= stretches)
        added = np.stack([sample.weights[self._paths] @ failed for failed in self._failed_by(fails)], axis=1)
        return (base + added).clip(max=1)  # the weights sum to 1 only on average

    def _candidate_weights(self, fails: Array, wrong: Array) -> Array:
        """How much of pf hangs on each instant, with the least certain reported times counting most."""
        sample, stretches = self._sample, np.arange(len(self._sample.ends))
        chance = np.stack([failed.mean(axis=1) for failed in self._failed_by(fails)], axis=1)[self._row]
        undecided = np.minimum(np.minimum(chance, 1 - chance) + 1 / _DRAWS, wrong[:, None])
        need = np.minimum(self.widths, 1.0) ** 2 / np.maximum(self.upper, 1e-300) + 1e-300
        return sample.weights[sample.path] * (
            (undecided * (stretches >= sample.stretch[:, None])) @ (need / need.max())
        )
