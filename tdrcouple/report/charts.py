"""The charts of a result, each drawn on a given axis."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from tdrcouple.arrays import Array
from tdrcouple.report import axes, wording
from tdrcouple.report.pf_curves import Series, mean_failure_rate, reported, whole_pf, without_noise
from tdrcouple.report.result import Result

_RATE = "failure rate"
_POINTS = "reported"  # marks the points of every result on an axis, so that the scale suits them all
_ROOM_FOR_BETA = 0.5  # above the highest point, where an interval with no upper end is cut
_MOST_MODES_DRAWN = 10  # matplotlib has ten colours


def draw_pf(ax: Axes, result: Result, title: str = "") -> None:
    points, life = reported(result), target_of_pf(result)
    _draw_answer(ax, result, whole_pf(result), points, life.get("target_pf"))
    if np.isnan(points.values).all():
        ax.text(0.5, 0.5, "not computed", transform=ax.transAxes, ha="center", color="grey")
    marked = [value for line in ax.lines if line.get_gid() == _POINTS for value in np.asarray(line.get_ydata())]
    axes.scale_values(ax, np.array([*marked, *points.upper, life.get("target_pf")], dtype=float))
    axes.label(ax, wording.time_heading(result), wording.axis_label(result), title)


def further_charts(result: Result) -> Iterator[axes.Chart]:
    """The heading and the drawing of every chart beside pf's that has something to show."""
    pf = whole_pf(result)
    if result.kind != "possibility" and np.isfinite(pf.as_beta(np.inf).values).any():
        yield "Reliability index", partial(_draw_beta, result=result)
    groups: dict[str, dict[str, Series]] = {}
    for name, curve in result.curves.items():
        if name != "pf" and any(value is not None for value in curve["values"]):
            series = Series.of_curve(curve)
            held = without_noise(series.held_from(result.time_start)) if curve["label"] == _RATE else series
            groups.setdefault(curve["label"], {})[name] = held
    if "pf" in result.curves and (beside_pf := groups.get(result.curves["pf"]["label"])):
        beside_pf["pf, the answer"] = pf
    if _RATE not in groups and result.kind in ("estimate", "first_order"):
        groups[_RATE] = {_RATE: without_noise(mean_failure_rate(pf))}
    for label, curves in groups.items():
        if any(np.nan_to_num(each.values).any() for each in curves.values()):
            heading = label[:1].upper() + label[1:] if label.isascii() else label
            yield heading, partial(_draw_curves, result=result, label=label, curves=curves)
    if len(result.modes) > 1 and any(map(any, result.modes.values())):
        yield "Each mode alone", partial(_draw_modes, result=result)
    if len(result.history) > 1 and any(row.get("pf") is not None for row in result.history):
        yield "The estimate against calls", partial(_draw_history, result=result)


def target_of_pf(result: Result) -> Mapping[str, float | None]:
    """Empty unless the target is for the system's pf since the start."""
    life = result.service_life or {}
    return {} if life.keys() & {"period", "mode"} else life


def _draw_answer(ax: Axes, result: Result, whole: Series, points: Series, target: float | None) -> None:
    name = result.method + ("" if result.status == "converged" else f" ({result.status.replace('_', ' ')})")
    if len(whole.times) > len(points.times):
        colour = axes.line(ax, whole, name, "95% interval")
    else:  # nothing is known between the points
        colour = axes.line(ax, Series.of(points.times, points.values), name, linestyle=":")
    ax.plot(points.times, points.values, "o", color=colour, markersize=4, gid=_POINTS)
    if np.isfinite(points.upper).any():
        ax.vlines(points.times, points.lower, points.upper, color=colour, linewidth=1)
    if result.time_start is not None:
        ax.update_datalim([(result.time_start, 0), (result.times[-1], 0)], updatey=False)
    if target is not None:
        axes.target(ax, target)
        if (time := (result.service_life or {})["time"]) is not None:
            ax.plot(time, target, "D", color=axes.RED, markersize=5, label="service life")
    ax.autoscale()


def _draw_beta(ax: Axes, result: Result) -> None:
    target = target_of_pf(result).get("target_beta")
    top = max(np.nanmax(whole_pf(result).as_beta(np.inf).values), target or -np.inf) + _ROOM_FOR_BETA
    _draw_answer(ax, result, whole_pf(result).as_beta(top), reported(result).as_beta(top), target)
    ax.set_ylim(top=min(ax.get_ylim()[1], top))
    axes.label(ax, wording.time_heading(result), "β")


def _draw_curves(ax: Axes, result: Result, label: str, curves: Mapping[str, Series]) -> None:
    for name, series in curves.items():
        # A failure rate holds over the interval that ends at its time.
        drawn = series.as_steps() if label == _RATE else series
        axes.line(ax, drawn, name, "95% interval" if len(curves) == 1 else "", linewidth=1.2)
    axes.scale_values(ax, np.concatenate([_telling(each.values) for each in curves.values()]))
    if "period_pf" in curves and (life := result.service_life) and "period" in life and "mode" not in life:
        axes.target(ax, life["target_pf"])
    per = f" per {result.time_unit}" if result.time_unit and label.endswith("rate") else ""
    axes.label(ax, wording.time_heading(result), label + per)


def _telling(values: Array) -> Array:
    """A curve that falls to nothing at times is still best seen on a linear scale."""
    known = values[np.isfinite(values)]
    return known if (known < 0).any() or not known.size else known[known >= np.median(known)]


def _draw_modes(ax: Axes, result: Result) -> None:
    worst = sorted(result.modes, key=lambda name: -(result.modes[name][-1] or 0))[:_MOST_MODES_DRAWN]
    curves = {name: Series.of(result.times, result.modes[name]) for name in worst}
    for name, series in curves.items():
        axes.line(ax, series, name, marker="o", markersize=3, linestyle=":")
    axes.scale_values(ax, np.concatenate([each.values for each in curves.values()]))
    axes.label(ax, wording.time_heading(result), wording.axis_label(result))


def _draw_history(ax: Axes, result: Result) -> None:
    series = Series.of(*([row.get(name) for row in result.history] for name in ("calls", "pf", "lower", "upper")))
    axes.line(ax, series, "estimate", "95% interval", marker=".")
    if series.times[-1] > 50 * series.times[0] > 0:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.xaxis.set_major_formatter(axes.ticks(series.times[-1]))
    axes.scale_values(ax, np.append(series.values, series.upper))
    axes.label(ax, "solver calls", f"pf at t = {result.times[-1]:g}")
