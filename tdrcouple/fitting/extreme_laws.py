"""Distributions of block maxima and of peaks over a threshold, with confidence limits for their return levels.

The shape ξ is positive for a heavy tail. scipy's `genpareto` has c = ξ, but its `genextreme` has c = −ξ.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from tdrcouple.arrays import Array
from tdrcouple.files.writing import rounded
from tdrcouple.fitting.input_fit import digits_for
from tdrcouple.fitting.marginal import quantiles

CONFIDENCE = 0.95
SHAPES = (-0.5, 0.9)
"""Below −1/2 maximum likelihood is not regular, and from 1 on the mean is infinite."""

_RESAMPLES = 2000  # a limit's 2.5% is then met to 0.35%
_DIRECTIONS = 600  # one comes within 20° of any direction in four dimensions, and within 8° in three
_BISECTIONS = 12  # of the logarithm of a radius between _RADII: to 0.3%
_RADII = (1e-3, 100.0)  # in the region's size as last estimated; wide, since the first estimate is a guess


class ExtremeLaw(NamedTuple):
    name: str
    keys: dict[str, Any]
    level: Callable[[Array], Array]
    """Return levels, from return periods."""
    limits: Callable[[Array], Array]
    """Their lower and upper confidence limits."""
    shape: float = 0.0
    end: float = np.inf
    """The value that it never exceeds."""

    def with_limits(self, periods: Array) -> Array:
        """Three rows: the return levels, and their limits."""
        return np.vstack([self.level(periods), self.limits(periods)])


def by_moments(name: str, t: Array, maxima: Array, block: float, trend: bool) -> ExtremeLaw:
    """With the sample's mean and std, or a least-squares line in `t` and the std about it. Levels are at t = 0.

    The limits come from a studentised parametric bootstrap, which is exact for Gumbel's and the normal family.
    """
    design = np.vander(t, 1 + trend, increasing=True)
    solver = np.linalg.pinv(design)

    def estimate(values: Array) -> tuple[Array, Array]:
        line = solver @ values
        return line, np.sqrt(np.square(values - design @ line).sum(axis=0) / (len(t) - len(line)))

    line, std = estimate(maxima)
    scores = np.random.default_rng(0).standard_normal((len(t), min(_RESAMPLES, 200 + _RESAMPLES * 500 // len(t))))
    lines, stds = estimate(quantiles(name, scores, line[0], std))

    def level(periods: Array, mean: Any = line[0], std: Any = std) -> Array:
        return quantiles(name, -special.ndtri(block / periods), mean, std)

    def limits(periods: Array) -> Array:
        with np.errstate(invalid="ignore"):  # a resampled trend may take a positive family's mean below zero
            errors = (level(periods) - level(periods, lines[0, :, None], stds[:, None])) / stds[:, None]
        return level(periods) + std * np.nanquantile(errors, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)

    keys = {"distribution": name, "mean": _line(line, float(std)), "std": rounded(float(std))}
    return ExtremeLaw(name, keys, level, limits)


def generalised_extreme_value(t: Array, maxima: Array, block: float, trend: bool) -> tuple[ExtremeLaw, float]:
    """F = exp(−(1 + ξ (x − μ) / σ)^(−1/ξ)) by maximum likelihood, and the p-value of Gumbel's ξ = 0 against it."""
    centre, size, span = maxima.mean(), maxima.std(), np.ptp(t)
    x = (maxima - centre) / size

    def log_likelihood(shape: Any, log_scale: Any, location: Any, slope: Any = 0.0) -> Array:
        # ln f = −ln σ − (1 + ξ) y − exp(−y), with y = ln(1 + ξ (x − μ) / σ) / ξ
        y = _reduced((x - location - slope * t / span) / np.exp(log_scale), shape)
        return (-log_scale - (1 + shape) * y - np.exp(-y)).sum(axis=-1)

    def level(periods: Array, shape: Any, log_scale: Any, location: Any, slope: Any = 0.0) -> Array:
        return centre + size * stats.genextreme.isf(block / periods, -shape, location, np.exp(log_scale))

    start = np.array([-0.25, -0.45, 0.0][: 2 + trend])  # Gumbel's, for a mean of 0 and a std of 1
    gumbel = _Likelihood(log_likelihood, level, start, shaped=False)
    found = _Likelihood(log_likelihood, level, gumbel.best, shaped=True)
    shape, scale = rounded(found.best[0]), size * np.exp(found.best[1])
    line = np.append(centre + size * found.best[2], size * found.best[3:] / span)
    keys = {"distribution": "genextreme", "c": -shape, "loc": _line(line, scale), "scale": rounded(scale)}
    law = ExtremeLaw("gev", keys, found.level, found.limits, shape, line[0] - scale / shape if shape < 0 else np.inf)
    return law, float(stats.chi2.sf(2 * (found.highest - gumbel.highest), 1))


def generalised_pareto(peaks: Array, threshold: float, time: float, shaped: bool = True) -> ExtremeLaw:
    """1 − F = (1 + ξ (x − threshold) / σ)^(−1/ξ) by maximum likelihood; if not `shaped`, the exponential ξ = 0.

    The peaks came as a Poisson process within `time`. The limits include the error of its rate.
    """
    count, size = len(peaks), (peaks - threshold).mean()
    x = (peaks - threshold) / size

    def log_likelihood(shape: Any, log_scale: Any, log_rate: Any) -> Array:
        # ln f = −ln σ − (1 + ξ) y; and Poisson's n ln λ − λ time, shared among the peaks, with λ in units of n / time
        y = _reduced(x / np.exp(log_scale), shape)
        return (-log_scale - (1 + shape) * y + log_rate - np.exp(log_rate)).sum(axis=-1)

    def level(periods: Array, shape: Any, log_scale: Any, log_rate: Any) -> Array:
        chance = np.minimum(time / (count * np.exp(log_rate) * periods), 1)
        return stats.genpareto.isf(chance, shape, threshold, size * np.exp(log_scale))

    found = _Likelihood(log_likelihood, level, np.zeros(2), shaped)
    if not shaped:
        keys = {"distribution": "expon", "loc": threshold, "scale": rounded(size)}
        return ExtremeLaw("exponential", keys, found.level, found.limits)
    shape, scale = rounded(found.best[0]), size * np.exp(found.best[1])
    keys = {"distribution": "genpareto", "c": shape, "loc": threshold, "scale": rounded(scale)}
    end = threshold - scale / shape if shape < 0 else np.inf
    return ExtremeLaw("pareto", keys, found.level, found.limits, shape, end)


def _reduced(z: Array, shape: Any) -> Array:
    """ln(1 + ξ z) / ξ, which is z at ξ = 0, and NaN outside the distribution's range."""
    return np.where(shape == 0, z, np.log1p(shape * z) / shape)


def _line(line: Array, std: float) -> float | str:
    level = rounded(line[0], digits_for(line[0], std))
    return f"{level} + {line[1]:.4g} * t".replace("+ -", "- ") if len(line) > 1 else level


class _Likelihood:
    """The maximum of `function(ξ, *others)`, a log-likelihood whose parameters are of order 1.

    `start` is for the others. Unless `shaped`, ξ is 0, and is not among the parameters that vary.
    """

    def __init__(self, function: Callable[..., Array], level: Callable[..., Array], start: Array, shaped: bool) -> None:
        self._function, self._level, self._held = function, level, [] if shaped else [0.0]
        self.best = np.append(0.0, start) if shaped else start
        for width in (0.2, 0.05):  # a simplex may collapse on a bound of ξ, so it is started again
            simplex = self.best + np.vstack([0 * self.best, width * np.eye(len(self.best))])
            options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-7, "maxfev": 3000}
            self.best = optimize.minimize(lambda x: -self(x), self.best, method="Nelder-Mead", options=options).x
        self.highest = float(self(self.best))

    def __call__(self, parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._function(*self._held, *parameters[..., None])
        allowed = bool(self._held) or (SHAPES[0] <= parameters[0]) & (parameters[0] <= SHAPES[1])
        return np.where(allowed & np.isfinite(values), values, -1e300)

    def level(self, periods: Array) -> Array:
        return self._level(periods, *self._held, *self.best)

    def limits(self, periods: Array) -> Array:
        """By profile likelihood: the least and greatest level over the region 2 (ln L_max − ln L) ≤ χ²₁."""
        levels = self._level(periods, *self._held, *self._edge[..., None])
        return np.array([levels.min(axis=0), levels.max(axis=0)])

    @cached_property
    def _edge(self) -> Array:
        """Points on the region's edge, by bisection along rays. Each round's rays suit the shape found before."""
        floor, random = self.highest - stats.chi2.ppf(CONFIDENCE, 1) / 2, np.random.default_rng(0)
        centre, axes, points = self.best[:, None], 0.1 * np.eye(len(self.best)), []
        for count in (_DIRECTIONS // 6, _DIRECTIONS // 6, _DIRECTIONS):
            rays = random.standard_normal((len(axes), count))
            rays = axes @ (rays / np.linalg.norm(rays, axis=0))
            inner, outer = np.full(count, _RADII[0]), np.full(count, _RADII[1])
            for _ in range(_BISECTIONS):
                inside = self(centre + (middle := np.sqrt(inner * outer)) * rays) >= floor
                inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
            points.append(centre + inner * rays)
            # The maximum may lie on a bound of ξ, from where half of all rays would lead nowhere.
            centre = points[-1].mean(axis=1, keepdims=True)
            centre = centre if self(centre)[0] > floor else self.best[:, None]
            axes = np.linalg.cholesky(np.cov(points[-1]))
        return np.hstack(points)
