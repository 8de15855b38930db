"""Choosing a distribution. Every family gets the data's own mean and std, and they are ranked by likelihood."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError, suggest
from tdrcouple.problem.marginals import POSITIVE_FAMILIES, Law, by_moments

FITTED = ("normal", "lognormal", "gumbel", "weibull", "gamma")
RARE = 1e-3
"""The tail probability at which families are compared, and the level of every test."""

_TOO_CLOSE_TO_TELL = 2.0  # in log-likelihood: Edwards's two units of support
_DIFFERENCE = 1e-4  # of the std: far above rounding, and a central difference then errs by 1e-8
_FARTHEST = 37.0  # the score of 1e-300
_MOST_ZEROS = 0.05  # more are a mass at zero, which no family here has
_MOST_TESTED = 2000  # Shapiro and Wilk's p-value holds up to a few thousand values


class MarginalFit(NamedTuple):
    name: str
    scores: Array
    """Each value as the standard normal value with the same probability below it."""
    alternatives: tuple[str, ...]
    """The families that fit about as well, or better."""


def fit_marginal(
    values: Array, mean: Any, std: Any, wanted: str | None, weight: float = 1.0, favour_normal: float = 0.0
) -> MarginalFit:
    """A value counts as `weight` independent ones. Another family must beat the normal by `favour_normal`."""
    positive = _above_zero(values) if np.min(mean) > 0 else None
    data = {name: positive if name in POSITIVE_FAMILIES else values for name in FITTED}
    require_among(FITTED, wanted)
    if wanted and data[wanted] is None:
        raise StudyError(f"--distribution: {wanted} is above zero, but the data reach {values.min():g}. Use another.")
    fits = {name: _scores_and_likelihood(name, each, mean, std) for name, each in data.items() if each is not None}
    support = {name: weight * likelihood for name, (_, likelihood) in fits.items()}
    name = wanted or max(support, key=lambda each: support[each] + favour_normal * (each == "normal"))
    alternatives = [each for each in support if each != name and support[each] > support[name] - _TOO_CLOSE_TO_TELL]
    return MarginalFit(name, fits[name][0], tuple(sorted(alternatives, key=lambda each: -support[each])))


def require_among(names: Sequence[str], wanted: str | None, to_what: str = "") -> None:
    if wanted and wanted not in names:
        raise StudyError(f"--distribution: '{wanted}' cannot be fitted{to_what}. {suggest(wanted, names)}")


def quantiles(name: str, z: Any, mean: Any, std: Any) -> Array:
    """As a study would have them."""
    return _law(name, mean, std).from_normal(np.asarray(z, dtype=float))


def tail_notes(fit: MarginalFit, mean: float, std: float) -> list[str]:
    """pf depends on the tails, which data seldom settle."""
    if not fit.alternatives:
        return []
    ends = {name: quantiles(name, special.ndtri([RARE, 1 - RARE]), mean, std) for name in (fit.name, *fit.alternatives)}
    return [
        f"The data also allow {', '.join(fit.alternatives)}. The tails differ, so run the study with each.",
        f"From the {RARE:.1%} to the {1 - RARE:.1%} point:",
        *(f"  {name:<10} {low:.4g} to {high:.4g}" for name, (low, high) in ends.items()),
    ]


def misfit_warnings(fit: MarginalFit, values: Array, weight: float = 1.0) -> list[str]:
    warnings = []
    farthest = int(np.abs(fit.scores).argmax())
    # In a small sample an outlier widens the std that it is measured by, so it is measured by the rest.
    rest = np.delete(fit.scores, farthest)
    distance = abs(fit.scores[farthest] - rest.mean()) / max(rest.std(ddof=1), 1e-9)
    if 2 * len(values) * stats.t.sf(distance, len(rest) - 1) < RARE:
        warnings.append(
            f"The value {values[farthest]:g} lies too far out for this distribution. If it is a fault, or a code for "
            "a missing value, remove it; if it is real, the true tail is heavier than the fitted one."
        )
    apart = fit.scores[:: max(int(np.ceil(2 / weight)) if weight < 0.9 else 1, len(values) // _MOST_TESTED + 1)]
    if len(apart) >= 8 and np.ptp(apart) > 0 and stats.shapiro(apart).pvalue < RARE:
        warnings.append(
            f"The {fit.name} distribution does not fit these data (Shapiro-Wilk test of their normal scores, "
            f"p < {RARE:g}). See in the plot whether it follows the tail that leads to failure."
        )
    return warnings


def _law(name: str, mean: Any, std: Any) -> Law:
    return by_moments(name, np.asarray(mean, dtype=float), np.asarray(std, dtype=float))


def _above_zero(values: Array) -> Array | None:
    """A few zeros, such as calms in a wind record, are values too small for the instrument."""
    if values.min() < 0 or (values == 0).mean() > _MOST_ZEROS:
        return None
    return np.maximum(values, values[values > 0].min() / 2)


def _scores_and_likelihood(name: str, values: Array, mean: Any, std: Any) -> tuple[Array, float]:
    """z = Φ⁻¹(F(x)) by the study's own map, and Σ ln f(x) but for a constant, from f = φ(z) dz/dx."""
    to_normal = _law(name, mean, std).to_normal
    step = _DIFFERENCE * (np.minimum(std, values) if name in POSITIVE_FAMILIES else std)
    with np.errstate(all="ignore"):
        z, slope = to_normal(values), (to_normal(values + step) - to_normal(values - step)) / (2 * step)
        log_density = np.log(slope) - z**2 / 2
    return z.clip(-_FARTHEST, _FARTHEST), float(np.nan_to_num(log_density.sum(), nan=-np.inf, posinf=-np.inf))
