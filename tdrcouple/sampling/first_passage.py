"""The first-passage estimator for paths on a grid:

    pf(t) = (1 / N) Σ wᵢ · 1[path i has failed by t],

with w = 1 for plain sampling and the likelihood ratio for importance sampling.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from tdrcouple.arrays import Array
from tdrcouple.method import Estimate
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.convergence import (
    NEGLIGIBLE,
    binomial_interval,
    half_widths,
    judged,
    sampled_enough,
    too_few_failures,
)
from tdrcouple.sampling.failure_rates import RateCounts
from tdrcouple.sampling.grid import Grid
from tdrcouple.sampling.passage_sums import MODES, SURE, PassageSums, Probabilities
from tdrcouple.sampling.richardson import with_hazard_scaled
from tdrcouple.sampling.sensitivity import FailureStates

FEWEST_BATCHES = 12  # Student's t is then within an eighth of the normal quantile
_FEWEST_EFFECTIVE_FAILURES = 100  # Kish's (Σw)² / Σw²; with fewer, the scatter of the batches is itself too uncertain


@dataclass(frozen=True)
class PathSample:
    """Some paths of the inputs, in standard normal space."""

    states: list[Array]
    """As `Paths.states` gives them."""
    weights: Array | None = None
    """Each path's likelihood ratio, if the paths are not drawn from the inputs' own distribution."""
    shifted_at: Array | None = None
    """(paths, pulses): the nodes at which each path was shifted towards failure."""


class FirstPassage(PassageSums):
    """`independent` paths get Clopper and Pearson's interval. Otherwise only whole batches need be independent, as
    with randomised quasi-random points, and the interval comes from their scatter.
    """

    def __init__(self, problem: Problem, grid: Grid, independent: bool = False) -> None:
        super().__init__(problem, grid)
        self.independent, self.batches = independent, 0
        self.safe_until = -np.inf
        """The time before which a search has shown that failure is out of reach."""
        self._batch_squares = np.zeros(len(grid.times))
        self._weighted = False
        self._rates, self._states = RateCounts(problem, grid), FailureStates(problem)

    def add(self, batch: Iterable[tuple[PathSample, Array]]) -> None:
        """Take in one batch, in chunks of paths with their margins (modes, paths, nodes)."""
        count, unsafe, weights = 0, [], []
        for sample, margins in batch:
            rows = np.flatnonzero(~(margins.min(axis=(0, 2)) >= 0))
            count += margins.shape[1]
            unsafe.append(margins[:, rows])
            weights.append(np.ones(len(rows)) if sample.weights is None else sample.weights[rows])
            self._weighted |= sample.weights is not None
            if rows.size and not self._weighted:
                self._states.add(sample.states, margins, rows)
        self.paths, self.batches = self.paths + count, self.batches + 1
        if sum(map(len, weights)):
            margins, before = np.concatenate(unsafe, axis=1), self.failed
            self._count(margins, np.concatenate(weights))
            self._batch_squares += ((self.failed - before) / count) ** 2
            if not self._weighted:
                self._rates.add(margins)

    @property
    def can_be_judged(self) -> bool:
        return self.independent or self.batches >= FEWEST_BATCHES

    @property
    def failed(self) -> Array:
        """The weight that has failed by each node; without weights, the count."""
        return self._sums[0, 0].cumsum()[:-1]

    @property
    def surely_failed(self) -> Array:
        """The same, with unknown margins counted as safe."""
        return self._sums[0, SURE].cumsum()[:-1]

    def on_grid(self, below: Array | float = 0.0, above: Array | float = 0.0, widening: float = 1.0) -> Probabilities:
        """At every node. `below` and `above` are further independent errors of batches, in ln pf."""
        pf = self.failed / self.paths
        if self.independent:
            counts, index = np.unique([self.surely_failed, self.failed], return_inverse=True)
            lower, upper = binomial_interval(counts, self.paths)
            return pf, lower[index[0]], upper[index[1]]
        down, up = (widening * np.hypot(self._batch_error(), each) for each in (below, above))
        # Chance can put a sum of weights above 1, which must not narrow the interval.
        lower = np.nan_to_num((self.surely_failed / self.paths).clip(max=1) * np.exp(-down))
        unseen = np.nan if self._weighted else binomial_interval(np.zeros(1), self.paths)[1]
        upper = np.where(pf > 0, pf * np.exp(up.clip(max=200)), unseen)
        return pf, lower, np.where((pf == 0) & (self.grid.times < self.safe_until), NEGLIGIBLE, upper)

    def probabilities(self) -> Probabilities:
        """At every node, in continuous time."""
        return self.correction().applied(*self.on_grid())

    def latest(self) -> Iterable[float]:
        return (each[self.grid.reported[-1]] for each in self.probabilities())

    def sampling_widths(self) -> Array:
        """The relative half-widths that sampling alone leaves at the reported times; at least 1 where in doubt."""
        at = self.grid.reported
        pf = self.failed[at] / self.paths
        if self.independent:
            return half_widths(self.problem, pf, *binomial_interval(self.failed[at], self.paths))
        error = self._batch_error()[at]
        widths = half_widths(self.problem, pf, pf * np.exp(-error), np.nan_to_num(pf * np.exp(error)))
        lumpy = self.failed[at] ** 2 < _FEWEST_EFFECTIVE_FAILURES * self._sums[1, 0].cumsum()[at]
        return np.where((lumpy | (not self.can_be_judged)) & (widths > 0), np.maximum(widths, 1.0), widths)

    def meets(self, tolerance: float) -> bool:
        """Whether more paths are needless, or useless."""
        sampling = self.sampling_widths()
        whole = half_widths(self.problem, *(each[self.grid.reported] for each in self.probabilities()))
        return sampled_enough(sampling, np.maximum(sampling, whole), tolerance)

    def modes(self) -> dict[str, Array]:
        """Each mode's own probability at the reported times."""
        at = self.grid.reported
        shares = self._sums[0, MODES:].cumsum(axis=1)[:, at] / self.paths
        return dict(zip(self.problem.modes, with_hazard_scaled(shares, self.correction().factor[at]), strict=True))

    def estimate(self, tolerance: float) -> Estimate:
        """The whole answer, converged if its interval meets the tolerance."""
        curves = self.probabilities()
        pf, lower, upper = (each[self.grid.reported] for each in curves)
        sampling = self.sampling_widths()
        estimate = Estimate(
            pf=pf,
            lower=lower,
            upper=upper,
            status="converged",
            tolerance=tolerance,
            warnings=self.warnings(),
            modes=self.modes(),
            curves={"pf": self.curve(*curves), **({} if self._weighted else self._rates.curves(self.paths))},
            importance=self._states.importance(),
            history=self.history,
            details=self.details(),
        )
        mend = too_few_failures(self.paths) if sampling.max() > tolerance else ""
        return judged(self.problem, estimate, self.out_of_budget, mend, self.grid, sampling)

    def _batch_error(self) -> Array:
        """The half-width of the 95% interval of ln pf at every node, from batches of equal size.

        It is t·s / (pf·√m): s is the standard deviation of the m batches' estimates, and t is Student's.
        """
        pf, freedom = self.failed / self.paths, max(self.batches - 1, 1)
        variance = (self._batch_squares / self.batches - pf**2).clip(0) / freedom
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((pf > 0) & (self.batches > 1), stdtrit(freedom, 0.975) * np.sqrt(variance) / pf, np.nan)
