"""The age T of replacement with the least cost per unit of time (Barlow and Hunter, Operations Research 8, 1960).

    renewed by a failure:   C(T) = (c_p (1 − pf(T)) + c_f pf(T)) / ∫₀ᵀ (1 − pf) dt
    only repaired:          C(T) = (c_p + c_f N(T)) / T,        N(T) = pf(T) + ∫₀ᵀ λ_II pf dt

N is the expected number of intervals with a failure: the first, and the later ones at the type II rate λ_II.
"""

from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_dilation
from scipy.special import stdtrit

from tdrcouple.analysis.decisions.assessor import Assessor
from tdrcouple.analysis.decisions.variants import reporting
from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError, UnsuitableMethod
from tdrcouple.method import Estimate
from tdrcouple.problem.problem import Problem
from tdrcouple.report.pf_curves import Series
from tdrcouple.report.result import Result
from tdrcouple.sampling import needs_lives
from tdrcouple.study.decisions import MaintenanceTable

_AGES = 1000  # at which the cost is compared
_PLOTTED = 5  # every so-manieth of them
_BATCHES, _PATHS = 8, 2000  # of paths at first: the batches' scatter gives the interval of N
_MOST_ROUNDS = 4  # each with four times the paths
_MOST_ESTIMATES = 3  # after the first; the best age seldom moves far a second time
_FLAT = 0.04  # the costs within this share of the least are smoothed, since noise would decide among them
_ALL_BUT_SURE = 0.99  # a pf beyond which hardly a part is left whose first failure a run could check
_TYPE_I, _TYPE_II = "failure rate, type I", "failure rate, type II"


class _BestAge(NamedTuple):
    cost: Series
    """Against the age."""
    best: int
    ends: tuple[float, float]

    @property
    def interval(self) -> tuple[float, float]:
        """Of the least cost, which may be that of another age."""
        return float(np.fmin.reduce(self.cost.lower)), float(self.cost.upper[self.best])

    @property
    def width(self) -> float:
        return float(np.ptp(self.interval) / 2 / self.cost.values[self.best])


def plan_replacement(assessor: Assessor, table: MaintenanceTable) -> Result:
    definition = assessor.session.definition
    problem = definition.problem
    if problem.observations:
        raise StudyError("maintenance: it plans for new parts, and [[observed]] describes one old part. Remove that.")
    if table.after_failure == "renewed" and table.failure <= table.preventive:
        raise StudyError(
            "maintenance.failure: it is no more than maintenance.preventive, so replacing early never pays. Give the "
            "whole cost of a failure, the new part included."
        )
    assessor.require_suitable(problem)
    estimate, cost = (_renewed if table.after_failure == "renewed" else _repaired)(assessor, problem, table)
    result = assessor.result(estimate, definition)
    if cost is None:
        warning = "There is no curve of pf or of the failure rates to plan by. Use auto, with more budget."
        status = "not_converged" if result.status == "converged" else result.status
        return replace(result, status=status, warnings=(*result.warnings, warning))
    life = result.service_life or {}
    oldest = (
        np.inf if life.get("by") is None else (life["time"] or life["after"] or problem.time.start) - problem.time.start
    )
    if oldest < cost.times[0]:
        warning = "The target is missed from the start, so no age of replacement keeps it."
        return replace(result, status="not_converged", warnings=(warning, *result.warnings))
    found = _least(Series(*(each[cost.times <= oldest] for each in cost)))
    age, last = float(cost.times[found.best]), found.best == len(found.cost.times) - 1
    tolerance, faults = estimate.tolerance or assessor.tolerance, []
    if endless := last and np.isinf(oldest):
        faults.append(
            f"The cost still falls at the age of {age:g}, where the study ends. Report a later time; if the failure "
            "rate does not rise, replacing never pays."
        )
    elif found.width > tolerance or (np.isnan(found.width) and estimate.kind == "estimate"):
        faults.append(f"The least cost is not known to {100 * tolerance:.3g}%. {assessor.mend}".strip())
    if table.after_failure == "repaired" and estimate.stand_in:
        pf = estimate.curves["pf"]
        if np.interp(problem.time.start + age, np.asarray(pf.times), np.asarray(pf.values)) > _ALL_BUT_SURE:
            faults.append(
                "Nearly every part has failed once before this age, so the runs have not checked the surrogate there. "
                "Confirm the later failures by a study that starts near that age."
            )
    decision = {
        "after_failure": table.after_failure,
        "cost_rate": cost.values[found.best],
        "cost_interval": found.interval,
        "lower": None if endless else found.ends[0],
        "upper": None if endless else found.ends[1],
        "limited_by_target": last and not endless,
        "costs": {name: each[_PLOTTED - 1 :: _PLOTTED] for name, each in cost._asdict().items()},
    }
    status = assessor.unfinished if faults and result.status == "converged" else result.status
    warnings = (*faults, *result.warnings)
    return replace(result, status=status, warnings=warnings, replacement=None if endless else age, decision=decision)


def _renewed(assessor: Assessor, problem: Problem, table: MaintenanceTable) -> tuple[Estimate, Series | None]:
    """While the least cost is poorly known, pf is estimated again with the ages that may be best as reported times."""

    def costs(estimate: Estimate) -> Series | None:
        if "pf" not in estimate.curves:
            return None
        ages, *curves = _by_age(Series.of_curve(asdict(estimate.curves["pf"])), problem)
        spent = [table.preventive + (table.failure - table.preventive) * pf for pf in curves]
        lives = [cumulative_trapezoid(1 - pf, ages).clip(1e-300) for pf in curves]
        return Series(ages[1:], *(each[1:] / life for each, life in zip(spent, lives, strict=True)))

    estimate = assessor.estimate(problem)
    cost = costs(estimate)
    for _ in range(_MOST_ESTIMATES if estimate.status == "converged" else 0):
        if cost is None or not (found := _least(cost)).width > (estimate.tolerance or assessor.tolerance):
            break
        ages = cost.times[[found.best, int(np.nanargmin(cost.lower))]]
        closer = costs(assessor.estimate(reporting(problem, problem.time.start + ages)))
        if closer is None or not _least(closer).width < found.width:
            break
        cost = closer
    return estimate, cost


def _repaired(assessor: Assessor, problem: Problem, table: MaintenanceTable) -> tuple[Estimate, Series | None]:
    """By independent batches of plain samples, on the method's surrogate or on a cheap solver.

    With neither, the method's own failure rates serve, and there is no interval.
    """
    rates = replace(problem, time=replace(problem.time, period=None))
    if needs_lives(assessor.task(rates)):
        raise UnsuitableMethod(
            "maintenance.after_failure: there is no type II rate with damage, pulses or a very fast load. Remove "
            'them, or plan for "renewed".'
        )
    cheap = assessor.session.adapter.cheap and assessor.method.name != "spa-copula"
    estimate, cost = assessor.estimate(problem, 0.5 if cheap else 1), None
    if not (estimate.stand_in or cheap):
        counts = _failures(estimate, problem)
        return estimate, None if counts is None else _repair_costs(counts, problem, table)
    error = _error_of_the_hazard(estimate) if estimate.stand_in else 0.0
    for turn in range(_MOST_ROUNDS):
        method = assessor.create("monte-carlo", samples=_PATHS * 4**turn // (4 if assessor.solver.history else 1))
        tasks = (assessor.task(rates, estimate.stand_in, 1 + turn * _BATCHES + each) for each in range(_BATCHES))
        batches = [counts for task in tasks if (counts := _failures(assessor.run(method, task), problem)) is not None]
        if len(batches) < _BATCHES:
            break
        times = batches[-1].times
        values = np.array([np.interp(times, each.times, each.values) for each in batches])
        mean, scatter = (
            values.mean(axis=0),
            stdtrit(_BATCHES - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(_BATCHES),
        )
        width = np.hypot(
            np.hypot(scatter, error * mean), 3 / (_BATCHES * method.options.samples)
        )  # 3 / n if none is seen
        cost = _repair_costs(Series(times, mean, (mean - width).clip(0), mean + width), problem, table)
        if _least(cost).width <= max(assessor.tolerance / 2, error):
            break
    return estimate, cost


def _error_of_the_hazard(estimate: Estimate) -> float:
    """The relative half-width of −ln(1 − pf), which grows as N does, at the last time before failure is nearly sure."""
    _, pf, lower, upper = Series.of_curve(asdict(estimate.curves["pf"]))
    at = max(int((upper < _ALL_BUT_SURE).sum()) - 1, 0)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num((np.log1p(-upper[at]) - np.log1p(-lower[at])) / 2 / np.log1p(-pf[at]), nan=1e3))


def _failures(estimate: Estimate, problem: Problem) -> Series | None:
    """N at the ends of the intervals."""
    if not {_TYPE_I, _TYPE_II} <= estimate.curves.keys():
        return None
    first, again = (Series.of_curve(asdict(estimate.curves[name])) for name in (_TYPE_I, _TYPE_II))
    lengths = np.diff(first.times, prepend=problem.time.start)
    pf = 1 - np.cumprod(1 - np.nan_to_num(first.values * lengths))
    return Series.of(first.times, pf + np.cumsum(np.nan_to_num(again.values) * lengths * np.append(0, pf[:-1])))


def _repair_costs(counts: Series, problem: Problem, table: MaintenanceTable) -> Series:
    ages, *curves = (each[1:] for each in _by_age(counts, problem))
    return Series(ages, *((table.preventive + table.failure * each) / ages for each in curves))


def _by_age(curve: Series, problem: Problem) -> Series:
    """A rising curve and its interval, on even ages from 0."""
    ages = np.linspace(0, curve.times[-1] - problem.time.start, _AGES + 1)

    def smooth(values: Array) -> Array:
        known = np.isfinite(values)
        at, values = curve.times[known] - problem.time.start, values[known]
        if len(at) and at[0] > 0:
            at, values = np.append(0, at), np.append(0, values)
        return np.asarray(PchipInterpolator(at, values, extrapolate=False)(ages)) if len(at) > 1 else np.nan * ages

    return Series(ages, *map(smooth, curve[1:]))


def _least(cost: Series) -> _BestAge:
    """Its interval holds the ages whose cost exceeds the least by no more than the error of that difference.

    Failures before an age add to the costs of all later ones, so the variance of a difference is about the difference
    of the variances.
    """
    values = np.nan_to_num(cost.values, nan=np.inf)
    best = int(values.argmin())
    error = (cost.upper - cost.lower) / 2 * cost.times
    flat = np.flatnonzero(values <= (1 + _FLAT) * values[best])
    if flat[0] < best < flat[-1] and len(flat) > 8 and np.isfinite(error[flat]).all():
        logs = np.log(cost.times[flat])
        fit = np.polynomial.Polynomial.fit(logs, values[flat], 3)(logs)
        if np.abs(fit - values[flat]).max() < min(error[best] / cost.times[best], _FLAT / 4 * values[best]):  # no kink
            best = int(flat[fit.argmin()])
    if np.isnan(error[best]):
        return _BestAge(cost, best, (np.nan, np.nan))
    with np.errstate(all="ignore"):  # the cost has no upper end where no part may be left
        possible = np.abs(values - values[best]) <= np.sqrt(np.abs(error**2 - error[best] ** 2)) / cost.times
    possible = (possible & (cost.lower <= cost.upper[best])) | (values <= values[best])
    ages = cost.times[binary_dilation(possible)]  # the least may lie between two of them
    return _BestAge(cost, best, (float(ages.min()), float(ages.max())))
