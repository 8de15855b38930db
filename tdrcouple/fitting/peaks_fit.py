"""A Poisson pulse process, from the peaks of a record over a threshold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.files.writing import rounded
from tdrcouple.fitting.blocks import exposure, highest_from, season_warnings
from tdrcouple.fitting.extreme_laws import generalised_pareto
from tdrcouple.fitting.extremes_fit import SIGNIFICANT, ExtremesFit, ThresholdChoice, fitted_extremes
from tdrcouple.fitting.marginal import require_among
from tdrcouple.fitting.measurements import Recording

_FEWEST_PEAKS = 10  # five for each parameter
_MOST_PEAKS = 5000  # ξ is then known to 0.015, and a lower threshold only adds bias
_WANTED_PEAKS = 50  # ξ is then known to 0.15
_WANTED_A_YEAR = 2  # with fewer, yearly maxima would do as well
_SHARES_ABOVE = np.geomspace(0.2, 1e-5, 30)  # of the samples, for the thresholds that are tried
_MOST_COMPARED = 8  # thresholds in the plot


class Storms(NamedTuple):
    """Clusters of values above a threshold."""

    threshold: float
    peaks: Array
    """The step of each one's highest value."""
    separation: float
    """In steps. Values above the threshold that are farther apart belong to different storms."""


def fit_peaks(
    record: Recording, threshold: float | None, separation: float | None, distribution: str | None
) -> ExtremesFit:
    require_among(["pareto", "exponential"], distribution, " to peaks")
    steps_apart = separation and separation / record.step
    time = float(exposure(record, seasons=True).sum() * record.step)
    tried = [decluster(record.values, each, steps_apart) for each in _thresholds(record.values[record.known])]
    if threshold is None:
        wanted = min(max(_WANTED_PEAKS, _WANTED_A_YEAR * time / (record.year or np.inf)), _MOST_PEAKS / 2)
        enough = [each for each in tried if len(each.peaks) >= wanted]
        storms = enough[-1] if enough else max(tried, key=lambda each: len(each.peaks))
    else:
        storms = decluster(record.values, threshold, steps_apart)
    peaks, threshold = record.values[storms.peaks], storms.threshold
    _require_enough(record, peaks, threshold)
    laws = [generalised_pareto(peaks, threshold, time, shaped) for shaped in (True, False)]
    laws = laws[:: -1 if distribution == "exponential" else 1]
    fit = fitted_extremes(record, laws, storms.peaks, peaks, time / len(peaks), ("exponential", "--separation"))
    keys, above = fit.keys | {"rate": rounded(len(peaks) / time)}, (record.values > threshold).sum()
    if threshold >= 0:
        keys["duration"] = rounded(above * record.step / len(peaks), 3)
        between = (
            "A pulse lasts as long as a storm stays above the threshold. Between pulses the entry is 0, where the "
            f"record averages {rounded(float(np.nanmean(record.values)), 3):g}: allow for that beside other loads."
        )
    else:  # a load of 0 between pulses would be above the threshold
        between = "The entry holds each peak until the next."
    notes = [
        f"{len(peaks):,} peaks over {threshold:.12g}, up to {peaks.max():g}, in {record.duration(time)} of "
        f"observation. A storm ends after {record.duration(storms.separation * record.step)} below the threshold. "
        + record.unit_note,
        between,
    ]
    warnings = fit.warnings + season_warnings(record)
    if above > 1.5 * _SHARES_ABOVE[0] * record.known.sum():
        warnings.append("Much of the record lies above the threshold, so its peaks are no extremes. Raise --threshold.")
    if stats.kendalltau(storms.peaks, peaks).pvalue < SIGNIFICANT:
        warnings.append("The peaks drift over the record, and the entry does not. Use --as maxima with --trend.")
    usable = [each for each in tried if _FEWEST_PEAKS <= len(each.peaks) <= 5 * len(peaks)]
    others = [storms, *usable[:: len(usable) // _MOST_COMPARED + 1]]
    choice = _compare(record, others, time, fit.periods[1], distribution != "exponential")
    return replace(fit, keys=keys, notes=notes + fit.notes, warnings=warnings, thresholds=choice)


def decluster(values: Array, threshold: float, separation: float | None) -> Storms:
    """Runs declustering. Without a `separation`, that of Ferro and Segers (2003).

    From the times T between values above the threshold, the extremal index is θ = 2 (mean(T − 1))² / mean((T − 1)
    (T − 2)). N such values then form θ N clusters, which the longest T divide.
    """
    above = np.flatnonzero(values > threshold)
    if not separation:
        between = np.diff(np.isfinite(values).cumsum()[above]).astype(float)  # a gap is no calm spell
        separation = 1.0
        if between.max(initial=0) > 2:
            index = 2 * np.mean(between - 1) ** 2 / np.mean((between - 1) * (between - 2))
            separation = max(np.sort(between)[::-1][min(int(index * len(above)), len(between) - 1)], 1.0)
    starts = np.flatnonzero(np.diff(above, prepend=-np.inf) > max(separation, 1) + 1e-6)
    return Storms(threshold, above[highest_from(starts, values[above])] if len(above) else above, separation)


def _thresholds(values: Array) -> list[float]:
    """Rising, and each half-way between two measured values, lest rounded readings bias the excess over it."""
    distinct = np.unique(values)
    below = np.searchsorted(distinct, np.quantile(values, 1 - _SHARES_ABOVE, method="lower"))
    pairs = ((distinct[each], distinct[each + 1]) for each in np.unique(below.clip(max=len(distinct) - 2)))
    return [round(float(low + high) / 2, 1 - int(np.floor(np.log10(high - low)))) for low, high in pairs]


def _require_enough(record: Recording, peaks: Array, threshold: float) -> None:
    found = f"Column '{record.heading}' has {len(peaks):,} separate peak(s) over {threshold:g}"
    if len(peaks) < _FEWEST_PEAKS:
        raise StudyError(
            f"{found}, and a fit needs {_FEWEST_PEAKS}. Its values go from {np.nanmin(record.values):g} to "
            f"{np.nanmax(record.values):g}. Change --threshold, shorten --separation, or use a longer record."
        )
    if len(peaks) > _MOST_PEAKS:
        raise StudyError(f"{found}, and at most {_MOST_PEAKS:,} are fitted. Raise --threshold.")
    if 2 * np.unique(peaks, return_counts=True)[1].max() > len(peaks):
        raise StudyError(
            f"{found}, and most are {np.median(peaks):g}. If that is the end of the instrument's range, the extremes "
            "were not measured; if the readings are coarse, lower --threshold."
        )


def _compare(record: Recording, choices: list[Storms], time: float, period: float, shaped: bool) -> ThresholdChoice:
    """Where the generalised Pareto distribution holds, a higher threshold gives the same return level."""
    laws = [generalised_pareto(record.values[each.peaks], each.threshold, time, shaped) for each in choices]
    levels = np.hstack([law.with_limits(np.array([period])) for law in laws])
    return ThresholdChoice(choices[0].threshold, np.array([each.threshold for each in choices]), levels, period)
