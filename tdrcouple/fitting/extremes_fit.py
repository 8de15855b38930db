"""What fits to block maxima and to peaks share: their result, their table of return levels, and their warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from tdrcouple.arrays import Array
from tdrcouple.files.writing import rounded
from tdrcouple.fitting.autocorrelation import serial_score
from tdrcouple.fitting.extreme_laws import CONFIDENCE, SHAPES, ExtremeLaw
from tdrcouple.fitting.input_fit import InputFit, digits_for
from tdrcouple.fitting.measurements import Recording

SIGNIFICANT = 0.01
"""The level of the tests on extremes. They are few, so a stricter test would seldom find anything."""

_RETURN_PERIODS = np.array([10.0, 50.0, 100.0, 1000.0])  # in years, those of the codes
_HEAVY = 0.5  # the ξ from which the variance is infinite
_ENOUGH_EXTREMES = 20  # with fewer, the standard error of ξ passes 0.2


@dataclass(frozen=True)
class ExtremesFit(InputFit):
    data: Recording
    laws: Sequence[ExtremeLaw]
    """The entry's, and another for comparison."""
    used: Array
    """The steps at which the extremes lie."""
    extremes: Array
    """Their values, without any trend."""
    spacing: float
    """The mean time from one to the next."""
    periods: Array
    left_out: Sequence[int] = ()
    """The steps of the maxima of incomplete blocks."""
    thresholds: "ThresholdChoice | None" = None


class ThresholdChoice(NamedTuple):
    chosen: float
    others: Array
    levels: Array
    """The return level for `period`, with its limits, from each of the others."""
    period: float


def fitted_extremes(
    record: Recording, laws: Sequence[ExtremeLaw], used: Array, extremes: Array, spacing: float, mends: tuple[str, str]
) -> ExtremesFit:
    """A pulse process with the first of the `laws`, and what is said of any. The caller adds the times of its pulses.

    `mends` are the distribution with no upper end, and the flag that makes the extremes independent.
    """
    periods, keys = _return_periods(record, spacing), {"process": "pulse", **laws[0].keys}
    notes, warnings = [*_return_levels(record, laws, periods, extremes)], [*_warnings(laws[0], extremes, *mends)]
    return ExtremesFit(record, keys, notes, warnings, laws, used, extremes, spacing, periods)


def _return_periods(record: Recording, spacing: float) -> Array:
    """Those of the codes where they suit the record, or else the same figures times a power of ten."""
    span = record.step * len(record.values)
    if record.year and spacing < 5 * record.year and span > 0.95 * record.year:
        return _RETURN_PERIODS * record.year
    return _RETURN_PERIODS * 10.0 ** np.ceil(np.log10(max(span / 50, spacing / 5)))


def _return_levels(record: Recording, laws: Sequence[ExtremeLaw], periods: Array, extremes: Array) -> Iterator[str]:
    digits = digits_for(extremes.mean(), extremes.std()) - 1
    rows = [["return period", *(law.name + " (this entry)" * (law is laws[0]) for law in laws)]]
    levels = [law.with_limits(periods).T for law in laws]
    for period, *found in zip(periods, *levels, strict=True):
        cells = ("{:.12g} ({:.12g} to {:.12g})".format(*(rounded(x, digits) for x in each)) for each in found)
        rows.append([record.duration(period), *cells])
    yield f"Return levels, with {CONFIDENCE:.0%} confidence limits:"
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + " ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
    yield "The study takes the entry as exact, so its interval for pf leaves this uncertainty out."


def _warnings(law: ExtremeLaw, extremes: Array, unbounded: str, flag: str) -> Iterator[str]:
    """`extremes` are in the order of time."""
    if len(extremes) < _ENOUGH_EXTREMES:
        yield f"{len(extremes)} extremes say little about the tail. Heed the confidence limits of both distributions."
    if law.end < np.inf:
        yield (
            f"This distribution ends at {law.end:.{digits_for(law.end, extremes.std()) - 1}g}, so the study will "
            f"take a higher load as impossible, which no record can show. Run it also with --distribution {unbounded}."
        )
    if not SHAPES[0] + 0.01 < law.shape < SHAPES[1] - 0.01:
        yield f"The shape is held at its limit of {law.shape:.1f}. Look in the plot for a false value, or a ceiling."
    elif law.shape > _HEAVY:
        yield f"A shape of {law.shape:.2f} means an infinite variance, which is rare. See --distribution {unbounded}."
    if serial_score(stats.rankdata(extremes)) > stats.norm.isf(SIGNIFICANT):
        mend = f"Use a longer {flag}."
        yield f"High extremes follow one another, though the entry and the limits take them as independent. {mend}"
