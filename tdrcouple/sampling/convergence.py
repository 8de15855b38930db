"""The one meaning of `converged`: the whole 95% interval meets the stated tolerance at every time that counts."""

from dataclasses import replace

import numpy as np
from scipy.special import betaincinv

from tdrcouple.arrays import Array
from tdrcouple.method import Estimate, Status
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.grid import Grid

Z95 = 1.959964
NEGLIGIBLE = 1e-10  # β = 6.4, beyond the target of any code
UNSTATED_TOLERANCE = 0.25  # holds for a method that gives an interval and states no tolerance
_SHARE_THAT_MATTERS = 1e-3  # of the last pf: a smaller one does not show on its curve
_HOPELESS_SHARE = 0.8  # of the tolerance: beside such other errors, the samples would have to grow 25-fold


def binomial_interval(count: Array, trials: int | Array) -> tuple[Array, Array]:
    """Clopper and Pearson's 95% interval (Biometrika 26, 1934), which holds for few failures too."""
    lower = np.where(count > 0, betaincinv(count, trials - count + 1, 0.025), 0.0)
    upper = np.where(count < trials, betaincinv(count + 1, trials - count, 0.975), 1.0)
    return lower, upper


def floor_of_interest(problem: Problem, pf: Array) -> float:
    """Below this, pf need not be known to a relative tolerance.

    A time that the user asked for counts down to a negligible pf. A default time counts only while its pf
    would show beside the last.
    """
    return NEGLIGIBLE if problem.time.report_given else max(NEGLIGIBLE, _SHARE_THAT_MATTERS * pf[-1])


def half_widths(problem: Problem, pf: Array, lower: Array, upper: Array) -> Array:
    """(upper − lower) / 2 pf at each reported time. Zero at earlier times that are surely below the floor."""
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(pf > 0, (upper - lower) / 2 / pf, np.inf)
    relative[:-1][upper[:-1] <= floor_of_interest(problem, pf)] = 0.0
    return np.where(np.isnan(relative), np.inf, relative)


def sampled_enough(sampling: Array, whole: Array, tolerance: float) -> bool:
    """Whether each half-width meets the tolerance, or cannot, since errors other than the sampling's fill it."""
    with np.errstate(invalid="ignore"):
        hopeless = (sampling <= tolerance) & ~(whole - sampling < _HOPELESS_SHARE * tolerance)
    return bool(np.all((whole <= tolerance) | hopeless))


def listed_times(problem: Problem, chosen: Array) -> str:
    times = [f"{time:g}" for time in np.array(problem.time.report)[chosen]]
    return ", ".join(times if len(times) <= 6 else [*times[:3], "...", times[-1]])


def too_few_failures(paths: int) -> str:
    return f"Too few of the {paths:,} paths failed: use more samples, or a method for rare events."


def judged(
    problem: Problem,
    estimate: Estimate,
    out_of_budget: bool = False,
    mend: str = "",
    grid: Grid | None = None,
    least_widths: Array | float = 0.0,
    period_widths: Array | float = 0.0,
) -> Estimate:
    """The estimate, no longer converged if its interval is too wide. `mend` says what would narrow it.

    `least_widths` are half-widths to judge by where the interval's own cannot be trusted. `period_widths` are those of
    period_pf at the reported times, if it is held to the tolerance too.
    """
    if grid and grid.unprobed and estimate.status == "converged":
        warning = "The budget was too small to look for short events in the solver between the time nodes. Raise it."
        estimate = replace(estimate, status="budget_exhausted", warnings=[warning, *estimate.warnings])
    if estimate.lower is None or estimate.upper is None:
        return estimate
    tolerance = estimate.tolerance or UNSTATED_TOLERANCE
    pf, lower, upper = (np.asarray(each, dtype=float) for each in (estimate.pf, estimate.lower, estimate.upper))
    name, wide = "pf", np.maximum(half_widths(problem, pf, lower, upper), least_widths) > tolerance
    if not wide.any():
        name, wide = "period_pf", np.asarray(period_widths) > tolerance
    if estimate.status != "converged" or not wide.any():
        return replace(estimate, tolerance=tolerance)
    status: Status = "budget_exhausted" if out_of_budget else "not_converged"
    if out_of_budget:
        mend = "Raise the budget and run again."
    warning = f"{name} is not known to {100 * tolerance:.3g}% at t = {listed_times(problem, wide)}; go by the interval."
    warnings = [*estimate.warnings, f"{warning} {mend}".strip()]
    return replace(estimate, status=status, tolerance=tolerance, warnings=warnings)
