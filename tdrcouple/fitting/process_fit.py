"""A random process from a record: its moments, then its marginal, then the correlation of its normal scores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from tdrcouple.errors import StudyError
from tdrcouple.fitting.autocorrelation import Autocorrelation
from tdrcouple.fitting.correlation_models import CorrelationModel, formulas, series
from tdrcouple.fitting.input_fit import DistributionFit, standard_errors
from tdrcouple.fitting.marginal import RARE, fit_marginal, misfit_warnings, tail_notes
from tdrcouple.fitting.maxima_check import MaximaCheck, check_maxima
from tdrcouple.fitting.mean_and_std import MeanAndStd, fit_moments
from tdrcouple.fitting.measurements import Recording

_FAVOUR_NORMAL = 3.0  # in log-likelihood; more methods suit a Gaussian process
_ENOUGH_INDEPENDENT_VALUES = 50  # Box and Jenkins's least length of a series
_RESOLVED = 0.6  # the correlation of neighbouring samples; below it they miss a fifth or more of the high peaks


@dataclass(frozen=True)
class ProcessFit(DistributionFit):
    data: Recording
    moments: MeanAndStd
    seen: Autocorrelation
    correlation: CorrelationModel
    maxima: MaximaCheck


def fit_process(
    record: Recording,
    distribution: str | None,
    model: str | None,
    trend: bool | None,
    season: bool,
    periods: Sequence[float],
) -> ProcessFit:
    """`model` is "correlation", "ar", or None for whichever fits better."""
    moments = fit_moments(record, trend, season, periods)
    if model == "ar" and distribution not in (None, "normal"):
        raise StudyError(f"--model ar gives a normal process, not a {distribution} one. Leave out one of the two.")
    known, scatter = record.known, (record.values - moments.mean) / moments.std
    values, raw = record.values[known], Autocorrelation(scatter)
    weight = raw.independent_values(2) / raw.count
    mean, std = (each[known] if np.ptp(each) else each[0] for each in (moments.mean, moments.std))
    # A wind speed or a wave height is skewed if a normal one would go below zero, and its upper tail is then longer.
    bounded = values.min() >= 0 and stats.norm.cdf(0, mean, std).mean() > RARE
    favour = 0.0 if bounded else _FAVOUR_NORMAL
    marginal = fit_marginal(values, mean, std, "normal" if model == "ar" else distribution, weight, favour)
    scores = np.full(len(known), np.nan)
    scores[known] = marginal.scores
    seen = Autocorrelation(scores)
    if len(seen.lags) < 4 or seen.lags[0] > 1:
        raise StudyError(f"Column '{record.heading}' has too many gaps to show its correlation. Use a longer step.")
    models = [] if model == "ar" else list(formulas(seen, record.step))
    if model != "correlation" and marginal.name == "normal":
        autoregressive = series(scores, seen, record.step)
        is_exponential = autoregressive.parameters == 1 and autoregressive.keys["coefficients"][0] > 0
        if not (models and is_exponential):  # exp(−τ) is among the formulas
            models.append(autoregressive)
    correlation = min(models, key=lambda each: each.cost)
    typical = float(np.mean(mean)), float(np.mean(std))
    maxima = check_maxima(record, marginal.name, moments, correlation.rho)
    notes = [
        _extent(record),
        f"They weigh as much as {raw.independent_values(1):,.0f} independent values. "
        + standard_errors(scatter[known], typical[1], raw.independent_values(1), raw.independent_values(2)),
        *_model_notes(moments, correlation),
        maxima.note(record),
        *tail_notes(marginal, *typical),
    ]
    warnings = [*misfit_warnings(marginal, values, weight), *_warnings(record, moments, seen, correlation)]
    warnings += maxima.warnings()
    keys = {"process": marginal.name if "correlation" in correlation.keys else "ar"} | moments.keys | correlation.keys
    return ProcessFit(record, keys, notes, warnings, marginal, moments, seen, correlation, maxima)


def _extent(record: Recording) -> str:
    gaps = int((~record.known).sum())
    return (
        f"{record.known.sum():,} samples{f' ({gaps:,} missing)' if gaps else ''}, {record.step:.6g} apart, from "
        f"t = {record.start:.12g}{f' ({record.first_date})' if record.first_date else ''} to "
        f"{record.start + record.elapsed[-1]:.12g}. {record.unit_note}"
    )


def _model_notes(moments: MeanAndStd, correlation: CorrelationModel) -> Iterator[str]:
    for period in (period for pattern in moments.patterns for period in pattern.estimated):
        yield f"The period {period:.10g} is estimated, so its phase drifts beyond the record. If known, give --period."
    if "coefficients" in correlation.keys:
        yield f"A series of order {correlation.parameters}. For a process in continuous time, use --model correlation."
    elif not correlation.smooth:
        yield "The paths are rough, so the methods that need a crossing rate do not suit this process."


def _warnings(
    record: Recording, moments: MeanAndStd, seen: Autocorrelation, correlation: CorrelationModel
) -> Iterator[str]:
    if any(pattern.trend for pattern in moments.patterns):
        yield "The trend goes on for ever, also beyond the record. If it should not, edit it or use --no-trend."
    if seen.independent_values(1) < _ENOUGH_INDEPENDENT_VALUES:
        yield "The record is short beside its correlation time, so the std and that time are likely too small."
    if seen.independent:
        yield (
            "Neighbouring samples are independent, so the record says nothing of what happens between them, and "
            "the correlation time is only known to be short. If each is the largest value of its period, use "
            "--as maxima; if they are test results, --as variable."
        )
    elif seen.rho[1] < _RESOLVED:
        yield (
            f"Neighbouring samples have a correlation of only {seen.rho[1]:.2f}. The record misses peaks between "
            "them, and so may the fit; record at shorter steps."
        )
    elif correlation.jitter:
        yield (
            "Part of the scatter changes from each sample to the next, and it sets the crossing rate. If it is the "
            "instrument's noise, filter the record, or drop the term with the shorter time and its weight."
        )
    visible = np.abs(np.log((1 - correlation.rho(seen.lags) + 1e-14) / (1 - seen.rho[seen.lags] + 1e-14))).max() > 0.1
    if visible and stats.chi2.sf(correlation.chi_squared, len(seen.lags)) < RARE / 10:
        yield "No model follows the record's correlation within its sampling error. Compare the two in the plot."
