"""The correlation that a record shows, how far it may be from the truth, and Burg's autoregression."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from tdrcouple.arrays import Array

_FEWEST_PAIRS = 5  # a mean of fewer squares errs by more than 60%
_SHORTEST_LOOK = 26  # lags; it sees the echo of a day in hours, or of a year in months
_MOST_LAGS = 40  # ten for each parameter of the largest formula, and some to spare
_MOST_TERMS = 4000  # of Bartlett's sum; a smooth correlation loses nothing by thinning to these
_GOOD_ENOUGH = 0.015  # a relative error in 1 − ρ that no formula is blamed for
_HIGHEST_ORDER = 30  # spans a day in hours, or two years in months
_LEAST_NOISE = 1e-6  # of the variance; below it the coefficients fit rounding errors


class Autocorrelation:
    """Of values at even steps, in which NaN is a gap. Lags are in steps."""

    def __init__(self, values: Array) -> None:
        known = np.isfinite(values)
        self.count = int(known.sum())
        centred = np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
        self._pairs = _lagged_sums(known, known).round()
        # From squared differences, so that the ends and the gaps of a smooth record do not look like noise.
        squares = _lagged_sums(centred**2, known) + _lagged_sums(known, centred**2) - 2 * _lagged_sums(centred, centred)
        self.measured = np.flatnonzero(self._pairs >= _FEWEST_PAIRS)
        """The lags that enough pairs of values span. Between them, `rho` is interpolated."""
        lags = np.arange(len(squares))
        rho = 1 - squares / np.maximum(2 * self._pairs, 1)
        self.rho = np.interp(lags, self.measured, rho[self.measured], right=0)
        self._kept = np.clip(self._pairs / self.count * len(values) / (len(values) - lags), 0, 1)
        """At each lag, the share of the values whose partner is not lost to a gap."""

    @property
    def independent(self) -> bool:
        return bool(np.abs(self.rho * np.sqrt(self._kept))[1:4].max() < 3 / np.sqrt(self.count))

    @cached_property
    def reach(self) -> int:
        """The first lag beyond which, for as long again, there is only sampling noise."""
        squares = np.cumsum(self._kept * self.rho**2)
        lags = np.arange(3, (len(self.rho) - 1) // 2)
        ends = np.minimum(np.maximum(2 * lags, _SHORTEST_LOOK), len(squares) - 1)
        beyond = (squares[ends] - squares[lags]) / (ends - lags)
        quiet = beyond < np.maximum(2 * (2 * squares[lags] - 1) / self.count, 0.01**2)
        return int(lags[quiet.argmax()] if quiet.any() else lags[-1])

    def independent_values(self, power: int) -> float:
        """How many independent values would give the mean (power 1) or the variance (power 2) as well.

        It is n² / Σ ρ(i − j)^power, over the pairs of values that are there.
        """
        return float(self.count / max(2 * np.sum((self._kept * self.rho**power)[: self.reach + 1]) - 1, 1.0))

    @cached_property
    def lags(self) -> Array:
        """Where models are compared: closely at short lags, which set how often a level is crossed."""
        last = min(max(3 * self.reach // 2, 8), len(self.rho) - 1)
        lags = np.unique(np.geomspace(1, last, _MOST_LAGS).round().astype(int))
        return lags[self._pairs[lags] >= _FEWEST_PAIRS]

    def misfit(self, rho: Array) -> Array:
        """A model's errors at `lags`, scaled so that those of the true model are independent standard normals."""
        return np.log(np.maximum(1 - rho, 1e-14) / np.maximum(1 - self.rho[self.lags], 1e-14)) @ self._whitening.T

    @cached_property
    def _whitening(self) -> Array:
        """From Bartlett's formula for the covariance of sample correlations."""
        width = min(3 * self.reach, len(self.rho) - 1)
        known = np.arange(width + 1)
        smooth = self.rho[: width + 1] * np.cos(np.pi / 2 * known / width) ** 2
        stride = 2 * width // _MOST_TERMS + 1
        k, lags = np.arange(1, 2 * width, stride), self.lags[:, None]

        def rho(lag: Array) -> Array:
            return np.interp(np.abs(lag), known, smooth, right=0)

        terms = (rho(k + lags) + rho(k - lags) - 2 * rho(lags) * rho(k)) / (1 - rho(lags)).clip(1e-14)
        covariance = stride * terms @ terms.T / self.count + _GOOD_ENOUGH**2 * np.eye(len(lags))
        # With gaps, each lag has its own sample of the pairs; a mean of m squares has a relative variance of 2 / m.
        covariance += np.diag(2 * (1 - self._kept[self.lags]) / self._pairs[self.lags])
        return linalg.inv(linalg.cholesky(covariance, lower=True))


def _lagged_sums(first: Array, second: Array) -> Array:
    """Σ first[i] second[i + lag], for lags up to a third of the record."""
    size = fft.next_fast_len(2 * len(first), real=True)
    return fft.irfft(fft.rfft(first, size).conj() * fft.rfft(second, size), size)[: len(first) // 3]


def serial_score(values: Array) -> float:
    """The correlation of neighbours, in its standard errors of 1 / √n: a standard normal for independent values."""
    centred = values - values.mean()
    return float(np.sqrt(len(values)) * (centred[1:] @ centred[:-1]) / (centred @ centred or 1))


class Autoregression(NamedTuple):
    coefficients: Array
    noise: float
    """The share of the variance that earlier samples do not predict."""
    bic: float


def burg(values: Array) -> Autoregression:
    """xₙ = Σ φₖ xₙ₋ₖ + noise, of the order with the least BIC. NaN is a gap.

    Burg's recursion (1967) always gives a stationary series.
    """
    count, variance = int(np.isfinite(values).sum()), np.nanvar(values)
    forward = backward = (values - np.nanmean(values)) / np.sqrt(variance)
    phi, noise = np.empty(0), 1.0
    best = Autoregression(phi, noise, count * np.log(variance))
    for order in range(1, min(_HIGHEST_ORDER, count // 10) + 1):
        forward, backward = forward[1:], backward[:-1]
        if (both := np.isfinite(forward + backward)).sum() < count / 10:
            break
        later, earlier = forward[both], backward[both]
        partial = 2 * (later @ earlier) / (later @ later + earlier @ earlier)
        if not (noise := noise * (1 - partial**2)) > _LEAST_NOISE:
            break
        forward, backward = forward - partial * backward, backward - partial * forward
        phi = np.append(phi - partial * phi[::-1], partial)
        if (bic := count * np.log(noise * variance) + order * np.log(count)) < best.bic:
            best = Autoregression(phi, noise, bic)
    return best
