"""The results of a sweep, and the lognormal fragility curve pf = Φ(ln(x / median) / dispersion) through them."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from tdrcouple.files.writing import csv_text, write_whole
from tdrcouple.report import basis, wording
from tdrcouple.report.result import FORMAT, Result, saved_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SURE = 1e-3  # nearer to 1, a relative tolerance on pf says nothing of Φ⁻¹(pf)


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep:
    """A result for each value of the constant `over`. The calls of each are those of the whole sweep."""

    over: str
    values: tuple[float, ...]
    results: tuple[Result, ...]
    fragility: tuple[Mapping[str, float], ...] = ()
    """For each time at which pf rises with the value: `t`, `median`, `dispersion`, and the largest `misfit` in β."""

    @property
    def calls(self) -> int:
        return self.results[-1].calls

    @property
    def status(self) -> str:
        """`converged` only if every result is."""
        return wording.worst_status(*self.results)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each once, with the values that it concerns unless it concerns all."""
        return tuple(
            warning if len(values) == len(self.values) else f"{self.over} = {', '.join(values)}: {warning}"
            for warning, values in _values_by(self, lambda result: result.warnings).items()
        )

    def __repr__(self) -> str:
        return f"<Sweep over {len(self.values)} values of {self.over}, {self.status}: {self.calls} calls>"

    def to_dict(self) -> dict[str, Any]:
        last = self.results[-1]
        return {
            "format": FORMAT,
            "over": self.over,
            "values": list(self.values),
            "status": self.status,
            "calls": last.calls,
            "new_calls": last.new_calls,
            "failed_calls": last.failed_calls,
            "fragility": [dict(each) for each in self.fragility],
            "results": [each.to_dict() for each in self.results],
        }

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The text of `sweep.json`, also in the file at `path` if one is given."""
        return saved_text(json.dumps(self.to_dict(), allow_nan=False) + "\n", path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """A row for each value and reported time, as text, and in the file at `path` if one is given."""
        periods = ("period_pf", "period_lower", "period_upper") if self.results[0].period else ()
        columns = ("pf", "lower", "upper", "beta", *periods)
        rows: list[list[Any]] = [[self.over, "t", *columns, "kind", "status"]]
        for value, each in zip(self.values, self.results, strict=True):
            for i, time in enumerate(each.times):
                rows.append([value, time, *(getattr(each, name)[i] for name in columns), each.kind, each.status])
        return saved_text(csv_text(rows), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw pf against the constant, on `ax` or on a new pyplot figure."""
        from tdrcouple.report import axes, decision_charts

        decision_charts.draw_sweep(ax := axes.own_or_new(ax), self)
        return ax


def sweep_tables(sweep: Sweep) -> list[list[list[str]]]:
    """Each result's own rows, with its value in front."""
    tables = [wording.rows(each) for each in sweep.results]
    headings = dict.fromkeys(heading for each in tables for heading in each[0])
    rows = [[basis.with_unit(sweep.results[0], sweep.over), *headings]]
    for value, (own, *lines) in zip(sweep.values, tables, strict=True):
        cells = (dict(zip(own, line, strict=True)) for line in lines)
        rows += [[f"{value:.10g}", *(each.get(name, "-") for name in headings)] for each in cells]
    return wording.split_at_periods(rows, keys=2)


def verdicts_sentence(sweep: Sweep) -> str:
    """Empty for a study with no target."""
    found = _values_by(sweep, lambda result: filter(None, [result.verdict]))
    said = "; ".join(f"{verdict} for {sweep.over} = {', '.join(values)}" for verdict, values in found.items())
    return said and f"Against the target: {said}."


def _values_by(sweep: Sweep, remarks: Callable[[Result], Iterable[str]]) -> dict[str, list[str]]:
    """For each remark on a result, the values for which it is made."""
    found: dict[str, list[str]] = {}
    for value, result in zip(sweep.values, sweep.results, strict=True):
        for remark in remarks(result):
            found.setdefault(remark, []).append(f"{value:.10g}")
    return found


def fragility_sentence(sweep: Sweep) -> str:
    if not sweep.fragility:
        return ""
    fit = sweep.fragility[-1]
    beyond = "" if min(sweep.values) <= fit["median"] <= max(sweep.values) else " The median lies beyond the values."
    median = basis.with_value(sweep.results[0], sweep.over, fit["median"], ".4g")
    return (
        f"Lognormal fragility by t = {fit['t']:.10g}: median {median}, dispersion "
        f"{fit['dispersion']:.3g}. It misses the points by up to {fit['misfit']:.2f} in β.{beyond}"
    )


def fragility_fits(values: Sequence[float], results: Sequence[Result]) -> tuple[dict[str, float], ...]:
    """Least squares of Φ⁻¹(pf) on ln x, with the weights of an equal relative error in every pf."""
    x, fits = np.array(values), []
    for index, time in enumerate(results[0].times if results[0].kind != "possibility" else ()):
        pf = np.array([each.pf[index] for each in results], dtype=float)
        used = (x > 0) & (pf > 0) & (pf < 1 - _SURE)
        if used.sum() < 2 or (x < 0).any():
            continue
        logs, z = np.log(x[used]), ndtri(pf[used])
        slope, intercept = np.polyfit(logs, z, 1, w=np.exp(-(z**2) / 2) / ndtr(z))
        if slope > 0 and abs(intercept) < 700 * slope and z[logs.argmax()] > z[logs.argmin()]:
            misfit = float(np.abs(slope * logs + intercept - z).max())
            median = float(np.exp(-intercept / slope))
            fits.append({"t": time, "median": median, "dispersion": float(1 / slope), "misfit": misfit})
    return tuple(fits)


def write_sweep(sweep: Sweep, folder: Path) -> None:
    """The numbers come first, so that no fault in a picture can lose them."""
    advice = " Stored runs are not repeated."
    write_whole(folder / "sweep.json", sweep.to_json(), advice)
    write_whole(folder / "sweep.csv", sweep.to_csv(), advice)
    from tdrcouple.report.page import sweep_html, sweep_png  # matplotlib is slow to import

    write_whole(folder / "sweep.png", sweep_png(sweep), advice)
    write_whole(folder / "report.html", sweep_html(sweep), advice)
