"""The surrogate's error near failure, as the checks measure it.

G is a mode's least margin up to a reported time, Ĝ the surrogate's, and s the scatter of Ĝ over ordinary paths.

    G − Ĝ = a + b (Ĝ − mean Ĝ) / s + σ ε,        ε ~ N(0, 1)

The prior is flat in a and ln σ, and b ~ N(0, σ²): one scatter away, the bias may differ by about σ. The posterior
is that of a normal linear model (Gelman et al., Bayesian Data Analysis, chapter 14).

Checks of other variants d of the problem add f(d) − f(own), where f is a Gaussian process of variance σ². So they
count by generalised least squares, the less the further off they are.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri, ndtri

from tdrcouple.plugin import Array

FEWEST_CHECKS = 3  # with two, Student's t is 12.7
_HEAVY_TAILS = 1.25  # widens the posterior: a surrogate's errors have heavier tails than the normal law
_LENGTH = 0.3  # of f, as a share of the range: a bias that turns more often than that would show as scatter
_DRAWS = 512  # Sobol' points, a dozen of which lie beyond each end of the interval


@dataclass(frozen=True)
class MarginErrors:
    """Arrays are (modes, reported times, 1); the scatter is (modes, 1)."""

    scatter: Array
    centre: Array
    bias: Array
    slope: Array
    slope_precision: Array
    sigma: Array
    checks: int
    effective: float
    """The number of this variant's own checks that would give the bias as well."""

    @classmethod
    def fitted(cls, true: Array, predicted: Array, scatter: Array, offsets: Array | None = None) -> "MarginErrors":
        """From G and Ĝ (modes, reported times, checks), and d − own (checks, varied constants)."""
        x, errors, checks = predicted / scatter[:, None], true - predicted, true.shape[-1]
        d = np.pad(np.zeros((checks, 0)) if offsets is None else offsets, [(1, 0), (0, 0)])
        f = np.exp(-np.square(d[:, None] - d).sum(axis=2) / (2 * _LENGTH**2))
        weights = np.linalg.inv(np.eye(checks) + f[1:, 1:] - f[:1, 1:] - f[1:, :1] + 1)

        def inner(a: Array, b: Array) -> Array:
            return np.asarray((a @ weights * b).sum(axis=-1, keepdims=True))

        centre, bias = (inner(each, np.ones(checks)) / weights.sum() for each in (x, errors))
        precision = 1 + inner(x - centre, x - centre)
        slope = inner(x - centre, errors) / precision
        squares = inner(left := errors - bias - slope * (x - centre), left) + slope**2
        sigma = np.sqrt(squares / (checks - 1))
        # Most checks near failure late. Before that their response is smaller than at failure, and so is its error.
        sigma = np.maximum(sigma, sigma[:, -1:]) + 1e-9 * scatter[:, None]
        return cls(scatter, centre, bias, slope, precision, sigma, checks, float(weights.sum()))

    def corrected(self, predicted: Array, time: int) -> Array:
        """The expected G, from Ĝ (modes, paths)."""
        return predicted + self.bias[:, time] + self.slope[:, time] * self._lever(predicted, time)

    def draws(self, predicted: Array, time: int) -> tuple[Array, Array]:
        """The expected G (modes, draws, paths) and σ (modes, draws, 1), from the posterior. Modes err together."""
        chi, a, b = _uniform_draws()
        sigma = self.sigma[:, time, None] * np.sqrt((self.checks - 1) / chdtri(self.checks - 1, chi))
        lever = self._lever(predicted, time) / np.sqrt(self.slope_precision[:, time])
        shift = ndtri(a) / np.sqrt(self.effective) + ndtri(b) * lever[:, None]
        return self.corrected(predicted, time)[:, None] + _HEAVY_TAILS * sigma * shift, sigma

    def _lever(self, predicted: Array, time: int) -> Array:
        return predicted / self.scatter - self.centre[:, time]


@cache
def _uniform_draws() -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(3, seed=0).random(_DRAWS).T[..., None]
