"""The mean and the std of a recorded process, as functions of time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.files.writing import rounded
from tdrcouple.fitting.input_fit import digits_for
from tdrcouple.fitting.measurements import Recording, length_of
from tdrcouple.fitting.trend_and_seasons import HarmonicTrend, find_trend_and_seasons

_SCORING_STEPS = 12  # generous: scoring for a log link usually settles in five


class MeanAndStd(NamedTuple):
    mean: Array
    std: Array
    """Both at every step of the record."""
    keys: dict[str, Any]
    patterns: tuple[HarmonicTrend, ...]


def fit_moments(record: Recording, trend: bool | None, season: bool, periods: Sequence[float]) -> MeanAndStd:
    t, known = record.elapsed, record.known
    for period in periods:
        if not 2 * record.step < period <= 1.05 * record.step * len(t):
            raise StudyError(
                f"--period: {period:g} must be longer than two steps ({2 * record.step:g}), and no longer than the "
                f"record ({t[-1]:g}). Give it in the record's unit of time."
            )
    calendar = [length_of(each, record.unit) for each in ("year", "week", "day") if season and record.year]
    pattern = find_trend_and_seasons(t, record.values, trend, periods, calendar, search=season and not periods)
    mean = pattern(t)
    residuals = record.values - mean
    typical = float(np.sqrt(np.nansum(residuals**2) / (known.sum() - len(pattern.coefficients))))
    if not typical > 1e-4 * np.nanstd(record.values):
        raise StudyError(
            f"Column '{record.heading}' has no scatter about {pattern.expression(record.start, 6)}. Write that in "
            "the solver or the failure mode, or give it as the mean of a process."
        )

    def scatter_of(sizes: Array) -> HarmonicTrend:
        likely, drifts = [*pattern.periods, *calendar], False if trend is False else None
        return find_trend_and_seasons(t, sizes, trend=drifts, given=(), likely=likely, search=False)

    def factor(shape: Array) -> float:
        return float(np.sqrt(np.nanmean((residuals / shape) ** 2)))

    digits = digits_for(pattern.coefficients[0], typical)
    keys = {"mean": pattern.expression(record.start, digits) if pattern.varies else rounded(mean[0], digits)}
    if not (scatter := scatter_of(np.abs(residuals))).varies:
        return MeanAndStd(mean, np.full(len(t), typical), keys | {"std": rounded(typical)}, (pattern,))
    if mean.min() > 0 and not scatter_of(np.abs(residuals) / mean).varies:
        return MeanAndStd(mean, factor(mean) * mean, keys | {"cov": rounded(factor(mean))}, (pattern,))
    if (shape := scatter(t)).min() > 0.2 * shape.mean():
        scaled = replace(scatter, coefficients=tuple(factor(shape) * np.array(scatter.coefficients)))
        text = scaled.expression(record.start, 4)
    else:  # a sum of waves would come near zero, or below it
        level = np.log(np.maximum(shape, 0.3 * shape.mean()))
        for _ in range(_SCORING_STEPS):  # Fisher's scoring, for a mean that is exp(level)
            scatter = scatter.fitted(t, level + np.minimum(np.abs(residuals) * np.exp(-level) - 1, 5))
            level = scatter(t)
        shape = np.exp(level)
        text = f"{factor(shape):.4g} * exp({scatter.expression(record.start, 5)})"
    return MeanAndStd(mean, factor(shape) * shape, keys | {"std": text}, (pattern, scatter))
