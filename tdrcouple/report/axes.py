"""What all charts share. No picture touches pyplot, and users' text is never read as mathtext."""

import io
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from tdrcouple.arrays import Array
from tdrcouple.files.text import printable
from tdrcouple.report.pf_curves import Series

Chart = tuple[str, Callable[[Axes], None]]
"""A heading, and what draws the chart."""

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

RED, GREY = "#b3261e", "#8a94a0"  # of a target or a failure, and of what lies in the background

_MOST_LEGEND_ENTRIES = 12  # more would cover the chart
_LINEAR_RANGE = 50  # a value 50 times smaller cannot be told from zero on a linear scale
_MOST_DECADES = 12  # from certain failure to below any code's target
_STYLE: Any = {
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 10,
    "grid.color": "#e6e9ed",
    "savefig.bbox": "standard",
    "svg.fonttype": "none",
    "svg.hashsalt": "tdrcouple",
    "text.usetex": False,
}


def picture(draw: Callable[..., None], kind: str, inches: tuple[float, float], panels: str = "A") -> bytes:
    """A figure as `png` or `svg`. `draw` gets an axis for each of the `panels`, a mosaic such as "AA;BC".

    The margins are fixed, since fitting them doubles the time.
    """
    data, (width, height) = io.BytesIO(), inches
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(inches)
        top = 0.45 if kind == "png" else 0.15  # a page has its own headings
        figure.subplots_adjust(0.95 / width, 0.55 / height, 1 - 0.2 / width, 1 - top / height, wspace=0.25, hspace=0.38)
        draw(*figure.subplot_mosaic(panels).values())
        figure.savefig(data, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return data.getvalue()


def own_or_new(ax: Axes | None) -> Axes:
    """For a user's `plot()`, whose new figure must be pyplot's to be shown."""
    return ax or import_module("matplotlib.pyplot").subplots(layout="constrained")[1]


def line(ax: Axes, series: Series, label: str, band_label: str = "", **style: Any) -> Any:
    """The values, over their band if they have one. Returns the colour."""
    known = np.isfinite(series.values)
    alone = known & ~np.append(known[1:], False) & ~np.append(False, known[:-1])
    marks = {"marker": ".", "markevery": alone} if alone.any() and "marker" not in style else {}
    (drawn,) = ax.plot(series.times, series.values, label=_legible(label), **marks | style)
    if (banded := np.isfinite(series.lower) & np.isfinite(series.upper)).any():
        times, lower, upper = (each[banded] for each in (series.times, series.lower, series.upper))
        ax.fill_between(times, lower, upper, color=drawn.get_color(), alpha=0.18, linewidth=0, label=band_label)
    return drawn.get_color()


def target(ax: Axes, value: float) -> None:
    ax.axhline(value, color=RED, linestyle="--", linewidth=1, label="target")


def scale_values(ax: Axes, telling: Array) -> None:
    """From zero, or logarithmic if the values that matter span decades or the axis already is."""
    positive = telling[telling > 0]
    wide = positive.size and positive.max() > _LINEAR_RANGE * positive.min() and not (telling < 0).any()
    if wide or (ax.get_yscale() == "log" and positive.size):
        ax.set_yscale("log")
        top = max(ax.dataLim.y1, positive.max())
        ax.set_ylim(max(positive.min(), top * 10.0**-_MOST_DECADES) / 3, 2 * top)
        ax.yaxis.set_major_locator(LogLocator(numticks=8))
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(ticks(0))
    elif ax.get_yscale() != "log":
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        if not (telling < 0).any():
            top = max(ax.dataLim.y1, telling[np.isfinite(telling)].max(initial=0))
            ax.set_ylim(0, 1.08 * top if top > 0 else 1, auto=None)
        ax.yaxis.set_major_formatter(ticks(np.abs(ax.get_ylim()).max()))


def ticks(largest: float) -> FuncFormatter:
    """One notation for a whole axis: decimals if they are short, or else exponents."""

    def text(value: float, _: object) -> str:
        if value in (0, 1) or 0.002 <= largest < 1e5:
            return f"{value:.6g}"
        mantissa, exponent = f"{value:.4e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}"

    return FuncFormatter(text)


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Name the axes, and add a legend if there is more than one thing to tell apart."""
    ax.set_xlabel(_legible(x), **_PLAIN)
    ax.set_ylabel(_legible(y), **_PLAIN)
    if title:
        ax.set_title(_legible(title), loc="left", fontsize="large", **_PLAIN)
    handles, labels = ax.get_legend_handles_labels()
    if len(handles) > 1:
        legend = ax.legend(handles[:_MOST_LEGEND_ENTRIES], labels[:_MOST_LEGEND_ENTRIES], fontsize="small")
        legend.get_frame().set_linewidth(0)
        for text in legend.get_texts():
            text.set(**_PLAIN)


def _legible(text: str) -> str:
    """Short, on one line, and with no leading underscore, which would hide it from a legend."""
    text = " ".join(printable(text).split()).lstrip("_")
    return text if len(text) <= 80 else text[:79] + "…"
