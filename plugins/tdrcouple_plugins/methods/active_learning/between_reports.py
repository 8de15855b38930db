"""The surrogate's error between the reported times, where it was not refined.

A part that weakens fails early only in states far from those in which it fails late, so the surrogate's error at a
reported time says little of an earlier one. Yet a service life or a plan is read from that part of the curve.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from tdrcouple.plugin import Array, Curve, Estimate, Problem, Task
from tdrcouple.sampling import NEGLIGIBLE, LifeSample, common_sample, with_error
from tdrcouple_plugins.methods.active_learning.learner import Learner
from tdrcouple_plugins.methods.active_learning.life_uncertainty import LifeUncertainty
from tdrcouple_plugins.methods.active_learning.limit_uncertainty import LimitUncertainty

_APART = 0.6  # in β: limit states that are nearer than this to a reported one share its runs
_RAREST, _LEAST_SHARE = 1e-6, 1e-3  # the lesser of this pf and this share of the last: no target lies further down
_UNTESTED = 1.5  # no run has tested the error bars there, and they are to hold at several times together
_MOST_ABOVE = np.log(10)  # a large error adds failures to the prediction, and first order overstates what it could add
_SLIGHT = 1e-3  # in ln pf
_MOST_TIMES = 5  # a sample gives the error at these and the last


def with_errors_between(estimate: Estimate, task: Task, learner: Learner) -> Estimate:
    """With wider intervals in its curves, and the same at the reported times. The task's evaluator is the stand-in."""
    problem, window, surrogate, curve = task.problem, task.problem.time, learner.surrogate, estimate.curves.get("pf")
    if not (learner.can_err and curve and (times := _unlike_the_reported(curve, window.report))):
        return estimate
    checked = replace(problem, time=replace(window, report=(*times, window.horizon), report_given=True, period=None))
    task = replace(task, problem=checked, evaluator=task.evaluator.over(checked), rng=task.rng.spawn(1)[0])
    with threadpool_limits(1):
        sample = common_sample(task, per_period=False, every_time=True)
        if isinstance(sample, LifeSample) and sample.fitted.pf:
            at, errors = sample.fitted.model.grid.times, LifeUncertainty(sample.fitted, surrogate, task.rng).errors[0]
        elif not isinstance(sample, LifeSample) and sample.pf:
            at, errors = sample.ends, LimitUncertainty([sample], np.ones(1), surrogate, task.rng).errors[0]
        else:
            return estimate
    return _widened(estimate, problem, dict(zip(times, _UNTESTED * np.interp(times, at, errors), strict=True)))


def _widened(estimate: Estimate, problem: Problem, errors: dict[float, float]) -> Estimate:
    """Errors of ln pf grow by factors away from the runs, so they are interpolated on a logarithmic scale."""
    report, pf, upper = problem.time.report, np.asarray(estimate.pf), np.asarray(estimate.upper)
    with np.errstate(all="ignore"):
        held = np.nan_to_num(np.log(upper / pf), posinf=0).clip(_SLIGHT)
    at, whole = np.transpose(sorted({**errors, **dict(zip(report, held, strict=True))}.items()))
    nodes = np.union1d(np.asarray(estimate.curves["pf"].times), at)
    squares = np.exp(2 * np.interp(nodes, at, np.log(whole.clip(_SLIGHT)))) - np.interp(nodes, report, held) ** 2
    added = np.where(np.isin(nodes, report), 0.0, np.sqrt(squares.clip(0)))
    estimate = with_error(estimate, problem, added, nodes, _MOST_ABOVE)
    curve = estimate.curves["pf"]
    upper = np.asarray(curve.upper)
    later = np.fmin.accumulate(upper[::-1])[::-1]  # pf never falls
    upper = np.where(np.isin(curve.times, report) | np.isnan(upper), upper, np.maximum(later, curve.values))
    return replace(estimate, curves={**estimate.curves, "pf": replace(curve, upper=upper)})


def _unlike_the_reported(curve: Curve, report: tuple[float, ...]) -> list[float]:
    """Times of the curve, each the farthest in β from the reported ones and from those before it."""
    times, pf = np.asarray(curve.times), np.asarray(curve.values)
    betas: Array = -ndtri(pf.clip(NEGLIGIBLE, 0.999))
    gaps = np.abs(betas[:, None] - np.interp(report, times, betas)).min(axis=1)
    gaps *= (pf > max(min(_RAREST, _LEAST_SHARE * pf[-1]), NEGLIGIBLE)) & (times > times[0])
    chosen = list[float]()
    while len(chosen) < _MOST_TIMES and gaps.max() > _APART:
        chosen.append(float(times[best := gaps.argmax()]))
        gaps = np.minimum(gaps, np.abs(betas - betas[best]))
    return sorted(chosen)
