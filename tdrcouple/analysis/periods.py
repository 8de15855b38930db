"""The probability of failure in a period, given survival until its start: 1 − (1 − pf(t)) / (1 − pf(t − period))."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from tdrcouple.arrays import Array
from tdrcouple.method import Estimate
from tdrcouple.problem.window import TimeWindow
from tdrcouple.report.pf_curves import Series
from tdrcouple.sampling import pf_curve


def with_period(estimate: Estimate, window: TimeWindow) -> Estimate:
    """With the curve "period_pf". If the method has none, it follows from pf wherever that is known finely enough.

    Nothing then says how the errors at the two times are related, so the interval allows for the worst.
    """
    if not window.period or "period_pf" in estimate.curves or np.isnan(np.asarray(estimate.pf, float)).all():
        return estimate
    known = Series.of(window.report, estimate.pf, estimate.lower, estimate.upper)
    if curve := estimate.curves.get("pf"):
        times, index = np.unique(np.append(known.times, curve.times), return_index=True)
        known = Series(times, *np.hstack([known, Series.of_curve(asdict(curve))])[1:, index])
    starts, ends = window.periods()

    def hazard(values: Array, times: Array) -> Array:
        """Unknown in a gap that is longer than a period."""
        with np.errstate(divide="ignore"):
            found = np.interp(times, known.times, -np.log1p(-values.clip(0, 1)), left=np.nan)
        after = np.searchsorted(known.times, times).clip(1, len(known.times) - 1)
        near = np.abs(known.times[:, None] - times).min(axis=0) <= 1e-9 * (window.period or 0)
        fine = near | (known.times[after] - known.times[after - 1] <= 1.001 * (window.period or 0))
        return np.where(times == window.start, 0.0, np.where(fine, found, np.nan))

    pairs = ((known.values, known.values), (known.lower, known.upper), (known.upper, known.lower))
    with np.errstate(invalid="ignore"):
        pf, lower, upper = (-np.expm1(-(hazard(a, ends) - hazard(b, starts)).clip(0)) for a, b in pairs)
    if estimate.kind == "possibility" or np.isnan(pf).all():
        warning = (
            "This method gives no pf within a period's length, so there is no period_pf. Use another, such as auto."
        )
        return replace(estimate, warnings=[*estimate.warnings, warning])
    warning = "period_pf is the difference of two values of pf, and less certain than either."
    curve = pf_curve(ends, pf, lower, upper, period=True)
    return replace(estimate, curves={**estimate.curves, "period_pf": curve}, warnings=[*estimate.warnings, warning])


def period_fields(estimate: Estimate, window: TimeWindow) -> dict[str, Any]:
    """Those of the result, at the reported times."""
    if not window.period:
        return {}
    curve = estimate.curves.get("period_pf")
    series = Series.of_curve(asdict(curve)) if curve else Series.of(window.report, np.nan)
    _, pf, lower, upper = (each[np.searchsorted(series.times, window.report)] for each in series)
    return {
        "period": window.period,
        "period_pf": pf,
        "period_lower": lower,
        "period_upper": upper,
        "period_beta": -ndtri(pf),
    }
