"""What a result rests on: its inputs and observations, the method's assumptions, and what the interval leaves out."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from tdrcouple.report.detail_tables import shown
from tdrcouple.report.result import Result
from tdrcouple.report.wording import labelled

SCORES = np.linspace(-3, 3, 41)
"""The standard normal values at which a result keeps each input's quantiles: enough for a plot a thumb wide."""
_PLOT_WIDTH, _PLOT_HEIGHT = 100, 24  # the viewBox in inputs.html

_NEVER_IN_THE_INTERVAL = (
    "The error of the model: its physics, mesh and boundary conditions, unless an input stands for that error.",
    "Uncertainty in the inputs' distributions or bounds themselves, unless their parameters are random inputs too. "
    "A small pf depends on tails that data seldom show.",
    "Ways of failing that are not among the failure modes, and gross errors in design, construction or use.",
)


class InputRow(NamedTuple):
    name: str
    unit: str
    law: str
    parameters: str
    """As the study gives them."""
    states: list[tuple[list[str], str, str]]
    """The mean, the std and two quantiles; a note; and the density as an SVG path. Twice if it changes with time."""


def study_of(result: Result) -> Mapping[str, Any]:
    return result.reproduce.get("study", {})


def unit_of(result: Result, name: str) -> str:
    return str(result.time_unit if name == "t" else study_of(result).get("units", {}).get(name, ""))


def with_unit(result: Result, name: str) -> str:
    """The label of an input or an output."""
    return labelled(name, unit_of(result, name))


def with_value(result: Result, name: str, value: float, form: str = ".10g") -> str:
    return f"{name} = {value:{form}} {unit_of(result, name)}".strip()


def input_rows(result: Result) -> Iterator[InputRow]:
    """The uncertain inputs. A result of the first release has no moments, and gives only what its study says."""
    summaries = {name: list(rows) for name, rows in groupby(result.inputs, lambda row: row["name"])}
    for name, entry in study_of(result).get("inputs", {}).items():
        if isinstance(entry, int | float):
            continue
        table = dict(entry) if isinstance(entry, Mapping) else {"distribution": entry}
        process = f"{table.pop('process')} process" if "process" in table else ""
        law = ", ".join(filter(None, [process, str(table.pop("distribution", ""))]))
        rows = summaries.get(name, [])
        span = [each for row in rows for each in row["quantiles"] if each is not None]
        states = [(list(moments_shown(row)), row["note"], _density(row, span)) for row in rows]
        yield InputRow(name, unit_of(result, name), law, _as_written(table), states or [([""] * 4, "", "")])


def moments_shown(row: Mapping[str, Any]) -> Iterator[str]:
    """With enough digits to tell a tight input's ends apart. A mean within rounding of zero is zero."""
    mean, std, low, high = np.array([row[key] for key in ("mean", "std", "low", "high")], dtype=float)
    digits = 3 if row["sampled"] else 4
    extra = int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)), 0, 8)) if 0 < high - low < np.inf else 0
    mean = 0.0 if abs(mean) < 10.0**-digits * np.fmin(std, high - low) else mean
    for value, kept in ((mean, digits + extra), (std, digits), (low, digits + extra), (high, digits + extra)):
        yield f"{float(f'{value:.{kept}g}'):.{max(kept, 6)}g}" if np.isfinite(value) else "none"


def further_givens(result: Result) -> Iterator[tuple[str, list[str]]]:
    """The rest of the problem, as a heading and its lines."""
    study = study_of(result)
    inputs, damages = study.get("inputs", {}), study.get("damage", {})
    constants = [with_value(result, name, value) for name, value in inputs.items() if isinstance(value, int | float)]
    pairs = [(a, b, value) for a, others in study.get("correlation", {}).items() for b, value in others.items()]
    outputs = [with_unit(result, name) for name in study.get("units", ()) if name not in {*inputs, *damages}]
    givens = {
        "constants": [", ".join(constants)],
        "correlations": [f"{a} and {b}: {value}" for a, b, value in pairs],
        "damage": [f"{with_unit(result, name)}: {_as_written(each)}" for name, each in damages.items()],
        "observed": [_as_written(each) for each in study.get("observed", ())],
        "solver": [study.get("solver", {}).get("adapter", "")],
        "outputs": [", ".join(outputs)],
    }
    return ((heading, lines) for heading, lines in givens.items() if any(lines))


def assumptions(*results: Result) -> Iterator[str]:
    """Of one result, or of a sweep's, whose methods may differ."""
    for each in results:
        yield from each.assumptions or [f"The result does not record the assumptions of {each.method}. See its manual."]
    if results[0].kind != "possibility" and len(list(input_rows(results[0]))) > 1:
        yield "Inputs are independent of each other, unless a correlation or a parameter above links them."
    if study_of(results[0]).get("observed"):
        yield "The observations are of this very structure, and their errors are independent of each other."


def left_out(*results: Result) -> Iterator[str]:
    study = study_of(results[0])
    for each in results:
        yield from each.not_in_interval
        if study.get("method", {}).get("surrogate") and each.predictions and each.method != "active-learning":
            yield "A region of failure that lies wholly between the runs from which the surrogate was learnt."
    if step := study.get("time", {}).get("step"):
        yield f"Peaks between the nodes of the fixed time step, {step:g}, where the method uses it."
    yield from _NEVER_IN_THE_INTERVAL


def _as_written(table: Mapping[str, Any]) -> str:
    """Numbers keep their digits, so that a checker can hold them against their source."""
    return ", ".join(
        f"{key} = {format(value, '.10g') if type(value) in (int, float) else shown(value)}"
        for key, value in table.items()
    )


def _density(row: Mapping[str, Any], span: list[float]) -> str:
    """f = ΔF / Δx between the quantiles; for a discrete input, a bar for each value, as high as it is likely."""
    quantiles = np.array(row["quantiles"], dtype=float)
    if not (quantiles.size and np.isfinite(quantiles).all() and max(span) > min(span)):
        return ""
    x = (quantiles - min(span)) / (max(span) - min(span)) * _PLOT_WIDTH
    if row["discrete"] or not (np.diff(x) > 0).all():
        x, index = np.unique(x, return_inverse=True)
        shares = np.bincount(index, np.exp(-(SCORES**2) / 2))
        heights = _PLOT_HEIGHT * shares / shares.max()
        return "".join(f"M{at:.1f} {_PLOT_HEIGHT}v{-height:.1f}" for at, height in zip(x, heights, strict=True))
    density = np.diff(ndtr(SCORES)) / np.diff(x)
    points = zip((x[1:] + x[:-1]) / 2, _PLOT_HEIGHT * (1 - density / density.max()), strict=True)
    return f"M{x[0]:.1f} {_PLOT_HEIGHT}{''.join(f'L{a:.1f} {b:.1f}' for a, b in points)}L{x[-1]:.1f} {_PLOT_HEIGHT}"
