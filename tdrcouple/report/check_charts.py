"""The charts of a surrogate's checks: predicted against true peaks, and one history near failure from both."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tdrcouple.report import axes, wording
from tdrcouple.report.basis import with_unit
from tdrcouple.report.pf_curves import Series
from tdrcouple.report.result import Result

_MOST_OUTPUTS = 4  # the nearest to failure come first; the table of peaks has the rest
_COLOURS = {"survived": "#1f6fb0", "failed": axes.RED}


def check_charts(result: Result) -> Iterator[axes.Chart]:
    if result.method != "active-learning" or not (history := result.details.get("checked_history")):
        return
    peaks = result.details["peaks"]
    for name in list(dict.fromkeys(row["output"] for row in peaks))[:_MOST_OUTPUTS]:
        draw = partial(_draw_peaks, result=result, rows=[row for row in peaks if row["output"] == name])
        yield f"Peaks of {name}, on runs that the surrogate had not seen", draw
    yield f"Run {history['run']}, near failure", partial(_draw_history, result=result, history=history)


def _draw_peaks(ax: Axes, result: Result, rows: Sequence[Mapping[str, Any]]) -> None:
    predicted, true = (np.array([row[key] for row in rows], dtype=float) for key in ("predicted", "true"))
    failed, name = np.array([row["failed"] for row in rows]), with_unit(result, rows[0]["output"])
    if (true.min() < 0 < true.max()) and np.ptp(np.abs(true)) < 0.5 * np.ptp(true):  # a limit on either side
        predicted, true, name = np.abs(predicted), np.abs(true), f"|{name}|"
    ends = [min(predicted.min(), true.min()), max(predicted.max(), true.max())]
    ax.plot(ends, ends, color=axes.GREY, linewidth=1, label="equal")
    for (label, colour), chosen in zip(_COLOURS.items(), (~failed, failed), strict=True):
        if chosen.any():
            ax.plot(predicted[chosen], true[chosen], "o", color=colour, markersize=4, label=label)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5))
        axis.set_major_formatter(axes.ticks(np.abs(ends).max()))
    axes.label(ax, f"{name}, by the surrogate", f"{name}, by the solver")


def _draw_history(ax: Axes, result: Result, history: Mapping[str, Any]) -> None:
    true, predicted = (Series.of(history["times"], history[key]) for key in ("true", "predicted"))
    axes.line(ax, true, "solver", linewidth=1.6)
    axes.line(ax, predicted, "surrogate", linewidth=1, linestyle="--")
    ax.yaxis.set_major_formatter(axes.ticks(np.abs(ax.get_ylim()).max()))
    axes.label(ax, wording.time_heading(result), with_unit(result, history["output"]))
