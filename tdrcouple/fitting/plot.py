"""The picture of a fit."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from tdrcouple.arrays import Array
from tdrcouple.fitting.extreme_laws import CONFIDENCE
from tdrcouple.fitting.extremes_fit import ExtremesFit
from tdrcouple.fitting.input_fit import DistributionFit, InputFit
from tdrcouple.fitting.marginal import RARE, quantiles
from tdrcouple.fitting.measurements import Recording
from tdrcouple.fitting.process_fit import ProcessFit
from tdrcouple.report import axes
from tdrcouple.report.pf_curves import Series
from tdrcouple.report.wording import labelled

_DATA, _POINTS, _FIT = axes.GREY, "#39424e", "C0"
_MOST_DRAWN = 2000  # points; the picture is about 1,500 pixels wide
_MARKED_PROBABILITIES = (1e-3, 0.05, 0.5, 0.95, 0.999)
_MARKED_IF_WIDE = (1e-5, 0.01, 0.5, 0.99, 0.99999)  # far enough apart that the labels do not touch


def fit_png(fit: InputFit) -> bytes:
    if isinstance(fit, ProcessFit):
        return axes.picture(partial(_draw_process, fit), "png", (12, 7.4), "AAA;BCD")
    if isinstance(fit, ExtremesFit):
        return axes.picture(partial(_draw_extremes, fit), "png", (10, 7.4), "AA;BC" if fit.thresholds else "A;B")
    assert isinstance(fit, DistributionFit)
    return axes.picture(partial(_draw_variable, fit), "png", (10, 4.2), "AB")


def _draw_variable(fit: DistributionFit, left: Axes, right: Axes) -> None:
    values = fit.data.values[fit.data.known]
    mean, std, reach = values.mean(), values.std(ddof=1), -special.ndtri(min(RARE, 0.5 / len(values)))
    z = np.linspace(-reach, reach, 400)
    left.hist(values, int(np.clip(np.sqrt(len(values)), 5, 50)), density=True, color=_DATA, alpha=0.5, label="data")
    for name in (fit.marginal.name, *fit.marginal.alternatives):
        x, style = quantiles(name, z, mean, std), "-" if name == fit.marginal.name else "--"
        left.plot(x, np.gradient(special.ndtr(z)) / np.gradient(x).clip(1e-300), style, label=name)
    left.set_ylim(0, min(left.get_ylim()[1], 2 * max(bar.get_bbox().y1 for bar in left.containers[0])))
    axes.label(left, fit.data.heading, "density", f"{len(values):,} values")
    _probability_plot(right, fit, values, mean, std, "Distribution")


def _draw_process(fit: ProcessFit, top: Axes, left: Axes, middle: Axes, right: Axes) -> None:
    _draw_moments(top, fit)
    # Each value is moved to where it would be under the record's average mean and std.
    mean, std = fit.moments.mean.mean(), fit.moments.std.mean()
    title = "Distribution" + " without trend, season" * any(each.varies for each in fit.moments.patterns)
    _probability_plot(left, fit, quantiles(fit.marginal.name, fit.marginal.scores, mean, std), mean, std, title)
    _draw_correlation(middle, fit)
    _draw_block_maxima(right, fit)


def _draw_record(ax: Axes, record: Recording) -> Array:
    """Returns the first step of each stretch that is drawn as one."""
    t, stride = record.start + record.elapsed, len(record.values) // _MOST_DRAWN + 1
    # A long record is drawn by the extremes of short stretches, so that no peak is lost.
    starts = np.arange(0, len(t), stride)
    extremes = np.column_stack([each.reduceat(record.values, starts) for each in (np.fmin, np.fmax)])
    ax.plot(t[starts].repeat(2), extremes.ravel(), color=_DATA, linewidth=0.5, label="record")
    drawn = np.pad(np.isfinite(extremes[:, 0]), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]  # no line leads to a value between two gaps
    ax.plot(t[starts][alone], extremes[alone, 1], ".", color=_DATA, markersize=2)
    return starts


def _label_record(ax: Axes, record: Recording) -> None:
    axes.label(ax, labelled("t", record.unit), record.heading, "Record")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=0)


def _draw_moments(ax: Axes, fit: ProcessFit) -> None:
    t, moments, starts = fit.data.start + fit.data.elapsed, fit.moments, _draw_record(ax, fit.data)
    # Averaged and enveloped over the stretches, since sampling would turn a daily wave into a false slow one.
    ax.plot(t[starts], np.add.reduceat(moments.mean, starts) / np.diff([*starts, len(t)]), color=_FIT, label="mean")
    for z, outer, label in ((-1.96, np.fmin, "95% of the fit"), (1.96, np.fmax, "")):
        edge = outer.reduceat(quantiles(fit.marginal.name, z, moments.mean, moments.std), starts)
        ax.plot(t[starts], edge, "--", color=_FIT, linewidth=1, label=label)
    ax.margins(x=0)
    _label_record(ax, fit.data)


def _draw_block_maxima(ax: Axes, fit: ProcessFit) -> None:
    """Each of the sorted maxima, beside the range in which the process puts the one of that rank."""
    check = fit.maxima
    periods = _plotting_periods(len(check.recorded))
    simulated = np.quantile(np.sort(check.simulated), [0.5, 0.025, 0.975], axis=0)
    ax.plot(periods, np.sort(check.recorded), "o", color=_POINTS, markersize=4, label="record", zorder=3)
    axes.line(ax, Series(periods, *simulated), "fit", "95% of its records", color=_FIT)
    _label_periods(ax, "blocks", fit.data, f"Maxima of {fit.data.duration(check.block)}")


def _draw_extremes(fit: ExtremesFit, top: Axes, left: Axes, right: Axes | None = None) -> None:
    record, choice = fit.data, fit.thresholds
    _draw_record(top, record)
    t, name = record.start + record.elapsed, "peaks" if choice else "maxima"
    for steps, mark, label in ((fit.used, "o", name), (fit.left_out, "x", "incomplete block")):
        if len(steps):
            top.plot(t[steps], record.values[steps], mark, color=_POINTS, markersize=4, label=label)
    _draw_return_levels(left, fit)
    if choice and right:
        top.axhline(choice.chosen, color=_FIT, linewidth=1, label="threshold")
        for part, colour, label in ((slice(1, None), _DATA, "others"), (slice(1), _FIT, "chosen")):
            right.plot(choice.others[part], choice.levels[0, part], "o", color=colour, label=label)
            right.vlines(choice.others[part], *choice.levels[1:, part], color=colour)
        _cut_high_limits(right, choice.levels[0].max(), choice.levels[1].min())
        axes.label(right, "threshold", record.heading, f"Level of {record.duration(choice.period)}, by threshold")
    _label_record(top, record)


def _draw_return_levels(ax: Axes, fit: ExtremesFit) -> None:
    count, year = len(fit.extremes), fit.data.year
    scale, unit = (year, "year") if 0 < year <= fit.periods[0] else (1.0, fit.data.unit)
    seen = fit.spacing * _plotting_periods(count)
    periods = np.geomspace(seen[0], max(fit.periods[-1], seen[-1]), 80)
    ax.plot(seen / scale, np.sort(fit.extremes), "o", color=_POINTS, markersize=4, label="record", zorder=3)
    for law, colour, style in zip(fit.laws, (_FIT, "C1"), ("-", "--"), strict=True):
        levels = Series(periods / scale, *law.with_limits(periods))
        axes.line(ax, levels, f"{law.name}, {CONFIDENCE:.0%} limits", color=colour, linestyle=style)
    highest = max(fit.extremes.max(), *(law.level(periods[-1:])[0] for law in fit.laws))
    _cut_high_limits(ax, highest, fit.extremes.min())
    _label_periods(ax, unit, fit.data, "Return levels")


def _cut_high_limits(ax: Axes, highest: float, lowest: float) -> None:
    """The upper limit of a heavy tail would flatten all else."""
    height = highest - lowest
    ax.set_ylim(lowest - 0.1 * height, min(ax.dataLim.y1 + 0.05 * height, highest + height))


def _plotting_periods(count: int) -> Array:
    """The return periods of sorted extremes, in their spacings, at Gringorten's plotting positions."""
    return (count + 0.12) / (np.arange(count, 0, -1) - 0.44)


def _label_periods(ax: Axes, unit: str, record: Recording, title: str) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    axes.label(ax, labelled("return period", unit), record.heading, title)


def _draw_correlation(ax: Axes, fit: ProcessFit) -> None:
    model = fit.correlation.rho(np.arange(fit.seen.lags[-1] + 1))
    lags = np.arange(0, len(model), len(model) // 400 + 1)
    seen = np.intersect1d(lags, fit.seen.measured)
    ax.plot(seen * fit.data.step, fit.seen.rho[seen], ".", color=_DATA, label="record")
    ax.plot(lags * fit.data.step, model[lags], color=_FIT, label="fit")
    axes.label(ax, labelled("lag", fit.data.unit), "correlation of the normal scores", "Correlation")


def _probability_plot(ax: Axes, fit: DistributionFit, values: Array, mean: float, std: float, title: str) -> None:
    """The sorted values at Blom's plotting positions: all in the tails, and fewer in the middle."""
    half = np.unique(np.geomspace(1, (len(values) + 1) / 2, _MOST_DRAWN // 2).astype(int)) - 1
    ranks = np.union1d(half, len(values) - 1 - half)
    positions = special.ndtri((ranks + 0.625) / (len(values) + 0.25))
    ax.plot(positions, np.sort(values)[ranks], ".", color=_DATA, label="data")
    reach = max(positions[-1], -special.ndtri(RARE))
    z = np.linspace(-reach, reach, 400)
    for name in (fit.marginal.name, *fit.marginal.alternatives):
        ax.plot(z, quantiles(name, z, mean, std), "-" if name == fit.marginal.name else "--", label=name)
    marked = _MARKED_IF_WIDE if ax.get_xlim()[1] >= special.ndtri(_MARKED_IF_WIDE[-1]) else _MARKED_PROBABILITIES
    ax.set_xticks(special.ndtri(marked), [f"{100 * each:g}%" for each in marked], fontsize="small")
    axes.label(ax, "probability of a smaller value", fit.data.heading, title)
