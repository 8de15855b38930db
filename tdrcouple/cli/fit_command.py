"""tdrcouple fit"""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tdrcouple.cli import arguments
from tdrcouple.errors import StudyError
from tdrcouple.files.text import printable

if TYPE_CHECKING:
    from tdrcouple.fitting.input_fit import InputFit
    from tdrcouple.fitting.measurements import Measurements

_READING = ("column", "time", "step", "unit", "missing", "real")
_KINDS_OF_FLAG = {
    "--model": ["process"],
    "--period": ["process"],
    "--block": ["maxima"],
    "--threshold": ["peaks"],
    "--separation": ["peaks"],
    "--trend": ["process", "maxima"],
    "--step": ["process", "maxima", "peaks"],
}


@click.command()
@click.argument("file", type=arguments.PATH)
@click.option("--column", metavar="NAME", help="The values, by name or number. [default: the only one]")
@click.option("--time", metavar="NAME", help="The column of times, or YEAR,MONTH,DAY,... [default: by the headings]")
@click.option("--missing", multiple=True, metavar="CODE", help="What stands for a missing value. May be repeated.")
@click.option(
    "--keep", "real", type=float, multiple=True, metavar="VALUE", help="A real value that looks like such a code."
)
@click.option("--step", type=float, metavar="DT", help="The time between rows, in place of a column.")
@click.option("--unit", default="", metavar="UNIT", help="The study's unit of time, in which dates are counted.")
@click.option(
    "--as",
    "kind",
    type=click.Choice(["process", "variable", "maxima", "peaks"]),
    help="[default: maxima if it has a value a year, a process if it has other times]",
)
@click.option("--name", metavar="NAME", help="The input's name. [default: from the column's heading]")
@click.option(
    "--distribution",
    metavar="NAME",
    help="normal, lognormal, gumbel, weibull or gamma; for maxima also gev; for peaks pareto or exponential.",
)
@click.option("--model", type=click.Choice(["correlation", "ar"]), help="A formula or a series. [default: the better]")
@click.option("--trend/--no-trend", default=None, help="A linear trend. [default: if the record shows one]")
@click.option("--period", type=float, multiple=True, metavar="T", help="The length of a known season.")
@click.option("--no-season", is_flag=True, help="Do not look for seasons.")
@click.option("--block", metavar="T", help="Fit the maxima of blocks this long, such as 0.5 or month. [default: year]")
@click.option("--threshold", type=float, metavar="X", help="Fit the peaks over this value. [default: from the record]")
@click.option("--separation", metavar="T", help="The calm that ends a storm, such as 48h. [default: from the record]")
@click.option("--plot", type=arguments.PATH, metavar="PNG", help="[default: NAME.fit.png beside NAME.csv]")
def fit(file: Path, name: str | None, plot: Path | None, **flags: Any) -> None:
    """Fit a process, its extremes or a random variable to measurements.

    Prints an entry of [inputs] to paste into a study, and draws the fit.
    """
    from tdrcouple.files.table import read_table
    from tdrcouple.files.writing import write_whole
    from tdrcouple.fitting.measurements import measurements
    from tdrcouple.fitting.plot import fit_png
    from tdrcouple.report.progress import Progress
    from tdrcouple.study.building import require_usable_name

    kind = _kind(flags)
    if flags["step"] is not None and (flags["time"] or not 0 < flags["step"] < math.inf):
        raise StudyError("--step: give a time above zero, or else name a column with --time.")
    if plot and plot.suffix.lower() != ".png":
        raise StudyError(f"--plot: the picture is a PNG, so end its name in .png; found {plot}.")
    if name is not None:
        require_usable_name(name, "inputs")
    with Progress(visible=True) as progress:
        progress.show(f"reading {printable(file.name)}", None)
        data = measurements(read_table(file, by_component=True), kind=kind, **{key: flags[key] for key in _READING})
        progress.show(f"fitting {len(data.values):,} values", None)
        found = _fitted(data, kind, flags)
        progress.show("drawing", None)
        picture = fit_png(found)
    click.echo(found.toml(name, file.name))
    plot = plot or file.with_suffix(".fit.png")
    write_whole(plot, picture, " --plot puts the picture elsewhere.")
    warnings = f" Read the {len(found.warnings)} warning(s) in the comments." if found.warnings else ""
    click.echo(f"The fit is drawn in {plot}.{warnings}", err=True)


def _kind(flags: dict[str, Any]) -> str | None:
    """What the flags ask for. None leaves it to the file."""
    given = {f"--{key}" for key, value in flags.items() if value not in (None, ()) and value is not False}
    used = [flag for flag in _KINDS_OF_FLAG if flag in given]
    kind = flags["kind"] or next((_KINDS_OF_FLAG[flag][0] for flag in used if len(_KINDS_OF_FLAG[flag]) == 1), None)
    for flag in used:
        if kind and kind not in _KINDS_OF_FLAG[flag]:
            raise StudyError(f"{flag} goes with --as {' or '.join(_KINDS_OF_FLAG[flag])}, not {kind}. Leave out one.")
    if not math.isfinite(flags["threshold"] or 0):
        raise StudyError("--threshold: give a finite number, in the unit of the values.")
    return kind


def _fitted(data: "Measurements", kind: str | None, flags: dict[str, Any]) -> "InputFit":
    from tdrcouple.fitting.input_fit import fit_variable
    from tdrcouple.fitting.maxima_fit import fit_maxima
    from tdrcouple.fitting.measurements import Recording
    from tdrcouple.fitting.peaks_fit import fit_peaks
    from tdrcouple.fitting.process_fit import fit_process

    distribution, trend = flags["distribution"] and flags["distribution"].lower(), flags["trend"]
    if not isinstance(data, Recording):
        if trend:
            raise StudyError("--trend needs times. Name their column with --time, or give --step.")
        return fit_variable(data, distribution)
    if kind == "peaks":
        return fit_peaks(data, flags["threshold"], _time(flags, "separation", data.unit), distribution)
    if kind == "maxima" or (not kind and data.holds_yearly_maxima):
        return fit_maxima(data, _time(flags, "block", data.unit), distribution, trend)
    return fit_process(data, distribution, flags["model"], trend, not flags["no_season"], sorted(set(flags["period"])))


def _time(flags: dict[str, Any], key: str, unit: str) -> float | None:
    """In the record's unit, from "2", "month" or "48h"."""
    from tdrcouple.fitting.measurements import length_of

    if flags[key] is None:
        return None
    if match := re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?)? ?([a-z]*)", flags[key].strip().lower()):
        time = float(match[1] or bool(match[2])) * (length_of(match[2], unit) if match[2] else 1)
        if 0 < time < math.inf:
            return time
    raise StudyError(
        f"--{key}: give a time above zero, as a number in the record's unit; found '{flags[key]}'. If that unit is "
        "known, from dates or --unit, you may also write 'month' or '48h'."
    )
