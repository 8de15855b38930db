"""Marginal distributions, each as the isoprobabilistic transformation x = F⁻¹(Φ(z)) of a standard normal value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from tdrcouple.arrays import Array
from tdrcouple.problem.parameter import Parameter

_TABLE_REACH = 9.0  # standard deviations; the 1e-19 beyond are computed exactly
_TABLE_NODES = 4097  # a cubic through nodes 0.004 apart keeps some seven digits


@dataclass(frozen=True)
class Law:
    """A distribution whose parameters have their values, which may be arrays. Invalid ones give NaN."""

    from_normal: Callable[[Array], Array]
    to_normal: Callable[[Array], Array]
    """Φ⁻¹ of the probability of a value or less, which keeps the digits of both tails."""
    discrete: bool = False
    gaussian: bool = False
    slow: bool = False
    """Whether a table is quicker than its quantile function."""


@dataclass(frozen=True)
class Marginal:
    """The distribution of a random variable, or of a process at each time."""

    from_normal: Callable[[Array, Any], Array]
    """(standard normal values, t) to the values with the same probability below them."""
    varies: bool = False
    gaussian: bool = False
    discrete: bool = False
    parents: frozenset[str] = frozenset()
    """The random inputs that its parameters read. With any, `from_normal` only outlines the distribution over all
    their values; `Problem.inputs` uses `given`."""
    given: Callable[[Array, Any, Mapping[str, Array]], Array] | None = None
    """(standard normal values, t, the parents' values) to the values; NaN where a parameter is invalid.
    Without parents, it is a map that suits the methods better than `from_normal`, and need not rise."""

    @classmethod
    def normal(cls, mean: Parameter, std: Callable[..., Array], **parameters: Parameter) -> "Marginal":
        """A normal distribution. `std` takes the values of the other parameters by name."""
        return cls.of(lambda mean, **values: by_moments("normal", mean, std(**values)), {"mean": mean} | parameters)

    @classmethod
    def of(cls, law: Callable[..., Law], parameters: Mapping[str, Parameter]) -> "Marginal":
        """`law` takes the parameters' values by name."""

        def typical(t: Any) -> Law:
            with np.errstate(all="ignore"):
                return law(**{name: each(t) for name, each in parameters.items()})

        def given(z: Array, t: Any, inputs: Mapping[str, Array]) -> Array:
            numbers = {name: each(t, inputs) for name, each in parameters.items()}
            values = law(**numbers).from_normal(z)
            for each in numbers.values():
                values = np.where(np.isnan(each), np.nan, values)
            return np.where(np.isfinite(values), values, np.nan)

        first = typical(next((each.window.start for each in parameters.values()), 0.0))
        if all(each.fixed for each in parameters.values()):
            from_normal = tabulated(first.from_normal) if first.slow else lambda z, t: first.from_normal(z)
            return cls(from_normal, gaussian=first.gaussian, discrete=first.discrete)
        varies = any(each.varies for each in parameters.values())
        marginal = cls(lambda z, t: typical(t).from_normal(z), varies, first.gaussian, first.discrete)
        parents = frozenset().union(*(each.parents for each in parameters.values()))
        return replace(marginal, gaussian=False, parents=parents, given=given) if parents else marginal


def _normal(mean: Array, std: Array) -> Law:
    return Law(lambda z: std * z + mean, lambda x: (x - mean) / std, gaussian=True)


def _lognormal(mean: Array, std: Array) -> Law:
    """ln x is normal, with the variance ζ² = ln(1 + cov²) and the mean ln(mean) − ζ²/2."""
    log_variance = np.log1p((std / mean) ** 2)
    zeta, log_median = np.sqrt(log_variance), np.log(mean) - log_variance / 2
    return Law(
        lambda z: np.exp(zeta * z + log_median), lambda x: (np.log(np.maximum(x, 0) / mean) + log_variance / 2) / zeta
    )


def _gumbel(mean: Array, std: Array) -> Law:
    """Of largest values: F = exp(−exp(−(x − mean) / scale − γ)), with scale = std √6 / π."""
    scale = std * np.sqrt(6) / np.pi
    return Law(
        lambda z: mean - scale * (np.euler_gamma + np.log(-special.log_ndtr(z))),
        lambda x: special.ndtri_exp(-np.exp((mean - x) / scale - np.euler_gamma)),
    )


def _uniform(mean: Array, std: Array) -> Law:
    half_width = np.sqrt(3) * std
    return Law(
        lambda z: mean + half_width * special.erf(z / np.sqrt(2)),
        lambda x: np.sqrt(2) * special.erfinv(np.clip((x - mean) / half_width, -1, 1)),
    )


def _weibull(mean: Array, std: Array) -> Law:
    """F = 1 − exp(−(x / scale)^shape), with mean = scale Γ(1 + 1 / shape)."""
    exponent = _weibull_exponent(std / mean)
    ratio = special.gamma(1 + exponent)
    return Law(
        lambda z: mean / ratio * (-special.log_ndtr(-z)) ** exponent,
        lambda x: -special.ndtri_exp(-((np.maximum(x, 0) / mean * ratio) ** (1 / exponent))),
    )


def _gamma(mean: Array, std: Array) -> Law:
    """shape = (mean / std)² and scale = std² / mean."""
    shape = (mean / std) ** 2

    def from_normal(z: Array) -> Array:
        quantiles = (lambda p, a: special.gammaincinv(a, p), lambda p, a: special.gammainccinv(a, p))
        return np.where(std > 0, _by_tails(quantiles, {"a": shape}, z) * std**2 / mean, mean)

    def to_normal(x: Array) -> Array:
        unit = np.maximum(x, 0) * mean / std**2
        return normal_score(special.gammainc(shape, unit), special.gammaincc(shape, unit))

    return Law(from_normal, to_normal, slow=True)


FAMILIES: dict[str, Callable[[Array, Array], Law]] = {
    each.__name__.removeprefix("_"): each for each in (_normal, _lognormal, _gumbel, _uniform, _weibull, _gamma)
}
POSITIVE_FAMILIES = ("lognormal", "weibull", "gamma")


def by_moments(name: str, mean: Array, std: Array) -> Law:
    """One of `FAMILIES`. Where its std is zero it is a constant."""
    with np.errstate(all="ignore"):
        law = FAMILIES[name](mean, std)
    if np.all(std != 0):
        return law
    return replace(
        law,
        from_normal=lambda z: np.where((std == 0) & np.isnan(values := law.from_normal(z)), mean, values),
        to_normal=lambda x: np.where(std == 0, np.where(x >= mean, np.inf, -np.inf), law.to_normal(x)),
    )


def continuous(source: Any, parameters: Mapping[str, Array]) -> Law:
    """`source` is a family of scipy.stats, or a distribution that needs no parameters."""
    newer = not hasattr(source, "ppf")
    quantiles, above = ((source.icdf, source.iccdf), source.ccdf) if newer else ((source.ppf, source.isf), source.sf)
    from_normal = partial(_by_tails, quantiles, parameters)
    return Law(from_normal, lambda x: normal_score(source.cdf(x, **parameters), above(x, **parameters)), slow=True)


def _by_tails(quantiles: Sequence[Callable[..., Array]], parameters: Mapping[str, Array], z: Array) -> Array:
    """F⁻¹(Φ(z)) from the quantile functions of the lower and the upper tail, so that neither is lost to rounding."""
    z = np.broadcast_arrays(z, *parameters.values())[0]
    tail, values = special.ndtr(-np.abs(z)), np.empty(z.shape)
    with np.errstate(all="ignore"):
        for side, quantile in zip((~(z > 0), z > 0), quantiles, strict=True):
            values[side] = quantile(tail[side], **selected(parameters, side))
    return values


def selected(parameters: Mapping[str, Array], where: Array) -> dict[str, Array]:
    return {
        name: np.broadcast_to(each, where.shape)[where] if np.ndim(each) else each for name, each in parameters.items()
    }


def normal_score(below: Array, above: Array) -> Array:
    """Φ⁻¹(below), from the smaller tail, so that neither is lost to rounding near 1."""
    return np.where(below < above, -1, 1) * -special.ndtri(np.minimum(below, above))


def tabulated(exact: Callable[[Array], Array]) -> Callable[[Array, Any], Array]:
    """`exact` for few values; for many, a monotone cubic through it, since quantile functions are slow."""

    @cache
    def table() -> Any:
        from scipy.interpolate import PchipInterpolator

        finite = np.isfinite(values := exact(nodes := np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_NODES)))
        return PchipInterpolator(nodes[finite], values[finite], extrapolate=False)

    def from_normal(z: Array, t: Any) -> Array:
        z = np.asarray(z, dtype=float)
        if z.size < _TABLE_NODES:
            return exact(z)
        result = table()(z)
        if (beyond := np.isnan(result)).any():
            result[beyond] = exact(z[beyond])
        return result

    return from_normal


def _weibull_exponent(cov: Array) -> Array:
    """The x = 1/shape with Γ(1 + 2x) / Γ(1 + x)² = 1 + cov², by Newton's method."""
    target = np.log1p(cov**2)
    x = np.sqrt(6 * target) / np.pi
    for _ in range(8):
        excess = special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x) - target
        slope = 2 * (special.digamma(1 + 2 * x) - special.digamma(1 + x))
        x = x - np.divide(excess, slope, out=np.zeros_like(excess), where=x > 1e-5)
    return x
