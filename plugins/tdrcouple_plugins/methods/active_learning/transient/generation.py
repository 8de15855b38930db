"""One fit of the surrogate, frozen, with the runs that have checked it since for one variant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple.sampling import binomial_interval
from tdrcouple.surrogates import HistoryFit
from tdrcouple_plugins.methods.active_learning.transient.margin_errors import FEWEST_CHECKS, MarginErrors
from tdrcouple_plugins.methods.active_learning.transient.surrogate_sample import Probability, SurrogateSample

NEIGHBOURHOOD = 0.4  # of the range: further off, the errors of another variant may be of quite another size
FEWEST_CLOSE, _CLOSE = 2, 0.13  # checks, and a share of the range: no variant's error is known from others' alone
_NO_FIT = 0.5  # σ over the scatter; beyond it pf would rest on the tail of ε, which tens of checks cannot show
_SCATTERS_TO_THE_LIMIT = 3  # a model that knows nothing is biased by about so many, on the paths that it puts there


@dataclass
class Generation:
    fit: HistoryFit
    combine: Callable[[Array], Array]
    """The system's margin from those of the modes."""
    scatter: Array
    """Of each mode's least margin over ordinary paths: (modes, 1)."""
    true: Array
    """G (modes, reported times, runs), for every run so far; NaN where it failed."""
    predicted: Array
    """Ĝ likewise; NaN where the surrogate diverged."""
    offsets: Array
    """(runs, varied constants): from this variant to that of each run, in shares of the range."""
    chosen: list[int]
    """The runs that it chose for any variant, and was not fitted to."""

    @property
    def checks(self) -> list[int]:
        """Those of them that tell of this variant."""
        return [run for run in self.chosen if np.linalg.norm(self.offsets[run]) <= NEIGHBOURHOOD]

    def is_checked_by(self, runs: list[int]) -> bool:
        close = np.linalg.norm(self.offsets[runs], axis=1) <= _CLOSE
        return len(runs) >= FEWEST_CHECKS and close.sum() >= FEWEST_CLOSE

    def bias(self, time: int) -> Array:
        """(modes, 1, 1): G − Ĝ at the limit."""
        errors = self.errors
        assert errors
        return errors.corrected(np.zeros_like(self.scatter), time)[..., None]

    @property
    def answered(self) -> list[int]:
        """The checks for which both the solver and the surrogate gave a response."""
        return [run for run in self.checks if np.isfinite(self.true[..., run] + self.predicted[..., run]).all()]

    @property
    def errors(self) -> MarginErrors | None:
        if not self.is_checked_by(runs := self.answered):
            return None
        return MarginErrors.fitted(self.true[..., runs], self.predicted[..., runs], self.scatter, self.offsets[runs])

    @property
    def misfit(self) -> float:
        """The largest error over the scatter, among the modes that the checks came near."""
        if (errors := self.errors) is None:
            return np.inf
        nearest = np.minimum(self.true, self.predicted)[:, -1, self.answered].min(axis=-1, keepdims=True) / self.scatter
        error = np.hypot(errors.sigma[:, -1], errors.bias[:, -1] / _SCATTERS_TO_THE_LIMIT)
        return float((error / self.scatter)[nearest <= max(nearest.min(), 0) + 1].max())

    @property
    def fits(self) -> bool:
        return self.misfit < _NO_FIT

    def system_margin(self, least: Array, time: int) -> Array:
        return self.combine(least[:, time] / self.scatter)

    def failure(self, sample: SurrogateSample, time: int) -> Probability:
        """pf, with the interval of the checks alone. Only the solver can say what happens where the model diverges."""
        errors, true = self.errors, self.system_margin(self.true, time)[self.checks]
        assert errors
        verdicts = true[np.isnan(self.system_margin(self.predicted, time)[self.checks]) & ~np.isnan(true)] < 0
        diverged = sample.weights[sample.diverged(time)].sum()
        return sample.failure(errors, time) + share_of(diverged, verdicts)


def share_of(probability: float, outcomes: Array) -> Probability:
    """The part of a probability that these outcomes show to fail. With none: a half, from nothing to all."""
    if not len(outcomes):
        return Probability(probability / 2, 0, probability)
    lower, upper = binomial_interval(outcomes.sum(), len(outcomes))
    return Probability(probability * outcomes.mean(), probability * float(lower), probability * float(upper))
