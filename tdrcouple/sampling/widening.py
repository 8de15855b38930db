"""Errors that a method's own interval does not hold, added to it afterwards."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.method import Curve, Estimate
from tdrcouple.problem.problem import Problem


def with_intervals(estimate: Estimate, problem: Problem, ends: Callable[[Array, Array, Array, Array], Any]) -> Estimate:
    """With each interval of pf and of period_pf replaced by `ends(times, pf, lower, upper)`."""

    def new(*known: Any) -> dict[str, Any]:
        if known[2] is None or known[3] is None:
            return {}
        return dict(zip(("lower", "upper"), ends(*(np.asarray(each, dtype=float) for each in known)), strict=True))

    def curves(given: Mapping[str, Curve]) -> dict[str, Curve]:
        own = {name: given[name] for name in ("pf", "period_pf") if name in given}
        return {**given, **{k: replace(v, **new(v.times, v.values, v.lower, v.upper)) for k, v in own.items()}}

    of_modes = {name: curves(each) for name, each in estimate.mode_curves.items()}
    whole = new(problem.time.report, estimate.pf, estimate.lower, estimate.upper)
    return replace(estimate, curves=curves(estimate.curves), mode_curves=of_modes, **whole)


def with_error(
    estimate: Estimate, problem: Problem, errors: Array | float, times: Array | float = 0.0, most_above: float = 50.0
) -> Estimate:
    """With an independent error of ln pf, known at these times, added in quadrature. NaN withdraws the intervals."""

    def ends(at: Array, pf: Array, lower: Array, upper: Array) -> Array:
        error = np.interp(at, np.atleast_1d(times), np.atleast_1d(errors)).clip(max=50)
        return widened(pf, lower, upper, error, error.clip(max=most_above))

    return with_intervals(estimate, problem, ends)


def widened(pf: Array, lower: Array, upper: Array, below: Array, above: Array) -> Array:
    """The two ends, with errors of ln pf added in quadrature."""
    with np.errstate(all="ignore"):
        down, up = (np.exp(np.hypot(np.log(each / pf), error)) for each, error in ((lower, below), (upper, above)))
        return np.where(pf > 0, (pf / down, pf * up), (lower + 0 * below, upper + 0 * above)).clip(max=1)
