"""Distributions, each as the map from a standard normal value to the variable."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tdrcouple.basics.arrays import Array
from tdrcouple.problem.time_function import TimeFunction

FromMoments = Callable[[Array, Array, Array], Array]
"""Values of a variable from standard normal values, its mean and its standard deviation."""

_TABLE_REACH = 9.0
_TABLE_NODES = 4097


@dataclass(frozen=True)
class Marginal:
    """The distribution of a random variable, or of a process at each time."""

    from_normal: Callable[[Array, Any], Array]
    """(standard normal values, t) to the values with the same probability below them."""
    varies: bool = False
    gaussian: bool = False

    @classmethod
    def from_moments(cls, family: FromMoments, mean: TimeFunction, std: TimeFunction) -> "Marginal":
        varies = mean.varies or std.varies
        if not varies and family is gamma:
            return cls(tabulated(lambda z: gamma(z, mean(0.0), std(0.0))))
        return cls(lambda z, t: family(z, mean(t), std(t)), varies, gaussian=family is normal)

    @classmethod
    def from_scipy(cls, frozen: Any) -> "Marginal":
        if hasattr(frozen, "dist") and frozen.dist.name == "norm":
            return cls.from_moments(normal, *map(TimeFunction.constant, (frozen.mean(), frozen.std())))
        return cls(tabulated(lambda z: _quantiles(frozen, z)))


def normal(z: Array, mean: Array, std: Array) -> Array:
    return std * z + mean


def lognormal(z: Array, mean: Array, std: Array) -> Array:
    log_variance = np.log1p((std / mean) ** 2)
    return np.exp(np.sqrt(log_variance) * z + (np.log(mean) - log_variance / 2))


def gumbel(z: Array, mean: Array, std: Array) -> Array:
    scale = std * np.sqrt(6) / np.pi
    return mean - scale * (np.euler_gamma + np.log(-special.log_ndtr(z)))


def uniform(z: Array, mean: Array, std: Array) -> Array:
    return mean + np.sqrt(3) * std * special.erf(z / np.sqrt(2))


def weibull(z: Array, mean: Array, std: Array) -> Array:
    exponent = _weibull_exponent(std / mean)
    return mean / special.gamma(1 + exponent) * (-special.log_ndtr(-z)) ** exponent


def gamma(z: Array, mean: Array, std: Array) -> Array:
    shape, z = np.broadcast_arrays((mean / std) ** 2, z)
    tail, upper = special.ndtr(-np.abs(z)), z > 0
    unit = np.empty(z.shape)
    unit[upper] = special.gammainccinv(shape[upper], tail[upper])
    unit[~upper] = special.gammaincinv(shape[~upper], tail[~upper])
    return np.where(std > 0, unit * std**2 / mean, mean)


FAMILIES: dict[str, FromMoments] = {
    family.__name__: family for family in (normal, lognormal, gumbel, uniform, weibull, gamma)
}
POSITIVE_FAMILIES = ("lognormal", "weibull", "gamma")


def shifted_and_scaled(frozen: Any) -> FromMoments:
    """The family that keeps the shape of a scipy distribution."""
    unit_mean, unit_std = float(frozen.mean()), float(frozen.std())
    quantiles = Marginal.from_scipy(frozen).from_normal
    return lambda z, mean, std: mean + std * (quantiles(z, 0.0) - unit_mean) / unit_std


def tabulated(exact: Callable[[Array], Array]) -> Callable[[Array, Any], Array]:
    """`exact` for few values; for many, a monotone cubic through it, since quantile functions are slow."""
    table: list[Any] = []

    def from_normal(z: Array, t: Any) -> Array:
        z = np.asarray(z, dtype=float)
        if z.size < _TABLE_NODES:
            return exact(z)
        if not table:
            from scipy.interpolate import PchipInterpolator

            nodes = np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_NODES)
            values = exact(nodes)
            finite = np.isfinite(values)
            table.append(PchipInterpolator(nodes[finite], values[finite], extrapolate=False))
        result = table[0](z)
        if (beyond := np.isnan(result)).any():
            result[beyond] = exact(z[beyond])
        return result

    return from_normal


def _quantiles(frozen: Any, z: Array) -> Array:
    """Each tail from its own side, so that neither is lost to rounding near 1."""
    tail, upper = special.ndtr(-np.abs(z)), z > 0
    values = np.empty(z.shape)
    below, above = (frozen.ppf, frozen.isf) if hasattr(frozen, "ppf") else (frozen.icdf, frozen.iccdf)
    with np.errstate(all="ignore"):
        values[upper] = above(tail[upper])
        values[~upper] = below(tail[~upper])
    return values


def _weibull_exponent(cov: Array) -> Array:
    """The x = 1/shape with Γ(1 + 2x) / Γ(1 + x)² = 1 + cov², by Newton's method."""
    target = np.log1p(cov**2)
    x = np.sqrt(6 * target) / np.pi
    for _ in range(8):
        excess = special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x) - target
        slope = 2 * (special.digamma(1 + 2 * x) - special.digamma(1 + x))
        x = x - np.divide(excess, slope, out=np.zeros_like(excess), where=x > 1e-5)
    return x
