"""The pictures that a sweep, a design and a plan rest on."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from tdrcouple.report import axes, basis, wording
from tdrcouple.report.charts import target_of_pf
from tdrcouple.report.fragility import Sweep
from tdrcouple.report.pf_curves import Series, whole_pf
from tdrcouple.report.result import Result

_MOST_TIMES = 5  # more curves than these cannot be told apart


def decision_charts(result: Result) -> Iterator[axes.Chart]:
    if not result.decision:
        return
    if result.design is not None:
        for name, section in result.decision["sections"].items():
            if section["pf"]:
                yield f"pf against {name}, near the design", partial(_draw_section, result=result, name=name)
    elif result.inspections is not None:
        yield "pf in each period, by what is known when it begins", partial(_draw_teeth, result=result)
    else:
        yield "Cost against the age of replacement", partial(_draw_costs, result=result)


def draw_sweep(ax: Axes, sweep: Sweep, title: str = "") -> None:
    first, order = sweep.results[0], np.argsort(sweep.values)
    x, fits, shown = np.array(sweep.values)[order], {each["t"]: each for each in sweep.fragility}, []
    for index in np.unique(np.linspace(len(first.times) - 1, 0, _MOST_TIMES).round().astype(int)):
        known = ([getattr(sweep.results[i], name)[index] for i in order] for name in ("pf", "lower", "upper"))
        series = Series.of(x, *known)
        label = f"t = {first.times[index]:g} {first.time_unit}"
        colour = axes.line(ax, series, label, marker="o", markersize=4, linewidth=1)
        shown.append(series.values)
    if fit := fits.get(first.times[-1]):
        fine = np.linspace(x[x > 0][0], x[-1], 100)
        pf = ndtr(np.log(fine / fit["median"]) / fit["dispersion"])
        ax.plot(fine, pf, color=colour, linestyle=":", label="lognormal fit")
    if target := target_of_pf(first).get("target_pf"):
        axes.target(ax, target)
    axes.scale_values(ax, np.append(shown, target or np.nan))
    axes.label(ax, basis.with_unit(first, sweep.over), wording.axis_label(first), title)


def draw_sweep_in_time(ax: Axes, sweep: Sweep) -> None:
    for value, result in zip(sweep.values, sweep.results, strict=True):
        axes.line(ax, whole_pf(result), basis.with_value(result, sweep.over, value, "g"))
    axes.scale_values(ax, np.array([each.pf for each in sweep.results], dtype=float).ravel())
    axes.label(ax, wording.time_heading(sweep.results[0]), wording.axis_label(sweep.results[0]))


def _draw_section(ax: Axes, result: Result, name: str) -> None:
    found, section = result.decision, result.decision["sections"][name]
    for limit, pf in section["pf"].items():
        axes.line(ax, Series.of(section["values"], pf), limit)
    axes.target(ax, target := float(ndtr(-found["target_beta"])))
    label = "design" if found["feasible"] else "closest design"
    ax.axvline((result.design or {})[name], color="black", linewidth=1, label=label)
    if found["lower"]:
        ends = found["lower"][name], found["upper"][name]
        ax.axvspan(*ends, color="black", alpha=0.12, linewidth=0, label="95% interval")
    ax.set_yscale("log")
    axes.scale_values(ax, np.append(np.array([*section["pf"].values()], dtype=float), target))
    when = "in the worst period" if found["per_period"] else f"by {wording.moment(result, result.times[-1])}"
    axes.label(ax, basis.with_unit(result, name), f"pf {when}")


def _draw_teeth(ax: Axes, result: Result) -> None:
    teeth, target = Series.of_curve(result.decision["period_pf"]), result.decision["target_pf"]
    axes.line(ax, teeth, "if nothing is found", "95% interval", marker=".")
    axes.target(ax, target)
    for index, time in enumerate(result.inspections or ()):
        ax.axvline(time, color="black", linewidth=0.8, linestyle=":", label="" if index else "inspection")
    ax.set_ylim(0, 1.45 * np.nanmax([target, *teeth.values]))
    ax.yaxis.set_major_formatter(axes.ticks(ax.get_ylim()[1]))
    axes.label(ax, wording.time_heading(result), "pf in the period that ends at t")


def _draw_costs(ax: Axes, result: Result) -> None:
    found, unit = result.decision, result.time_unit
    axes.line(ax, Series.of_curve(found["costs"]), "cost", "95% interval")
    if result.replacement is not None:
        ax.plot(result.replacement, found["cost_rate"], "D", color=axes.RED, markersize=5, label="replacement")
    ax.set_ylim(0, 3 * found["cost_rate"])
    axes.label(ax, wording.labelled("age", unit), f"cost per {unit or 'unit of time'}")
