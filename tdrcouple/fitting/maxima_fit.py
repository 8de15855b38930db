"""A pulse process with one level in each period, from a record of maxima or from the block maxima of a longer one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.files.writing import rounded
from tdrcouple.fitting.blocks import Blocks, exposure, season_warnings
from tdrcouple.fitting.extreme_laws import ExtremeLaw, by_moments, generalised_extreme_value
from tdrcouple.fitting.extremes_fit import SIGNIFICANT, ExtremesFit, fitted_extremes
from tdrcouple.fitting.marginal import FITTED, RARE, fit_marginal, misfit_warnings, require_among
from tdrcouple.fitting.measurements import FEWEST_RESULTS, Recording

_COMPLETE = 0.8  # of a block; Gumbel's maximum of that much is too low by a sixth of its std
_SMALL_LOSS = 0.05  # of the blocks that are used; pf is too low by as much
_MOST_MAXIMA = 5000  # with more, the blocks are too short for their maxima to be extremes


def fit_maxima(record: Recording, block: float | None, distribution: str | None, trend: bool | None) -> ExtremesFit:
    """Gumbel's distribution, as in the codes, unless the maxima show a heavier tail."""
    require_among([*FITTED, "gev"], distribution, " to maxima")
    blocks = Blocks.of(record, _block_length(record, block))
    rows_are_maxima = blocks.steps < 1.5
    seasons = bool(record.year and blocks.length > 0.95 * record.year)
    shares = blocks.shares(record.known if rows_are_maxima else exposure(record, seasons))
    steps = blocks.argmax(record.values)
    complete = (shares >= _COMPLETE) & record.known[steps]
    used, maxima = steps[complete], record.values[steps[complete]]
    _require_enough(record, blocks, maxima)
    # The few hours that leap days leave beyond the last block are worth a remark only if they hold a storm.
    left_out = steps[~complete & record.known[steps] & ((shares > 0.01) | (record.values[steps] > maxima.min()))]
    t = (np.flatnonzero(complete) + 0.5) * blocks.length - len(record.values) * record.step  # 0 at the record's end
    line, drift = stats.linregress(t, maxima), stats.kendalltau(t, maxima).pvalue
    if not 1 - line.rvalue**2 > 1e-8:
        raise StudyError(f"The maxima of column '{record.heading}' lie on a straight line. Write that in the study.")
    trend = bool(drift < RARE) if trend is None else trend
    levelled = maxima - trend * line.slope * t
    gev, p_of_gumbel = generalised_extreme_value(t, maxima, blocks.length, trend)
    name = distribution or ("gev" if p_of_gumbel < SIGNIFICANT and gev.shape > 0 else "gumbel")
    family = "gumbel" if name == "gev" else name
    marginal = fit_marginal(levelled, levelled.mean(), levelled.std(ddof=1), family)
    laws = [by_moments(family, t, maxima, blocks.length, trend), gev][:: -1 if name == "gev" else 1]
    fit = fitted_extremes(record, laws, used, levelled, blocks.length, ("gumbel", "--block"))
    notes = [
        f"{len(used):,} maxima, each of {record.duration(blocks.length)}, from {maxima.min():g} to {maxima.max():g}. "
        + record.unit_note,
        "The entry holds each maximum for its whole period. That suits overload, but not fatigue or creep.",
    ]
    if len(left_out):
        which = f"{len(left_out)} block(s) less than {_COMPLETE:.0%} complete"
        notes.append(f"Left out: {which}, with values up to {record.values[left_out].max():g}.")
    warnings = [
        *fit.warnings,
        *([] if name == "gev" else misfit_warnings(marginal, levelled)),
        *_shape_warnings(name, gev, p_of_gumbel),
        *_trend_warnings(record, trend, line.slope, drift),
        *([] if rows_are_maxima else _gap_warnings(record, maxima, left_out, shares[complete])),
    ]
    if record.year and not seasons:
        warnings += ["Periods shorter than a year are taken as all alike. If the load has seasons, use --block year."]
    keys = fit.keys | {"every": rounded(blocks.length, 10)}
    return replace(fit, keys=keys, notes=notes + fit.notes, warnings=warnings, left_out=left_out.tolist())


def _block_length(record: Recording, block: float | None) -> float:
    if block is None and not record.year and record.neighbours_are_alike:
        raise StudyError(
            f"Column '{record.heading}' is a series whose rows are not independent maxima. Give the length of a "
            "block with --block, or the unit of time with --unit for yearly blocks."
        )
    length = block or (record.year if record.year > 1.5 * record.step else record.step)
    if length < 0.95 * record.step:
        raise StudyError(f"--block: {length:g} is shorter than the record's step of {record.step:g}. Use its unit.")
    if length < 10 * record.step and abs(length / record.step / round(length / record.step) - 1) > 0.05:
        raise StudyError(f"--block: so short a block must be a whole number of steps, which are {record.step:g}.")
    return length


def _require_enough(record: Recording, blocks: Blocks, maxima: Array) -> None:
    found = f"Column '{record.heading}' has {len(maxima):,} complete block(s) of {record.duration(blocks.length)}"
    if len(maxima) < FEWEST_RESULTS:
        raise StudyError(f"{found}, and a fit needs {FEWEST_RESULTS}. Use --as peaks, or a shorter --block.")
    if len(maxima) > _MOST_MAXIMA:
        raise StudyError(f"{found}, and at most {_MOST_MAXIMA:,} are fitted. Use a longer --block.")
    if 2 * np.unique(maxima, return_counts=True)[1].max() > len(maxima):
        raise StudyError(
            f"{found}, and most have the same maximum, {np.median(maxima):g}. If that is the end of the instrument's "
            "range, the extremes were not measured; if it means that nothing happened, use a longer --block."
        )


def _gap_warnings(record: Recording, maxima: Array, left_out: Array, shares: Array) -> Iterator[str]:
    yield from season_warnings(record)
    if (highest := record.values[left_out].max(initial=-np.inf)) > maxima.max():
        yield f"The record's highest value, {highest:g}, lies in an incomplete block, and is not used. Use --as peaks."
    if (loss := 1 - shares.mean()) > _SMALL_LOSS:
        yield f"Gaps may hide {loss:.0%} of the extremes, and pf is too low by as much. --as peaks allows for gaps."


def _shape_warnings(name: str, gev: ExtremeLaw, p_of_gumbel: float) -> Iterator[str]:
    if p_of_gumbel < SIGNIFICANT and (gev.shape > 0 or name == "gumbel"):
        tail, error = ("heavier", "low") if gev.shape > 0 else ("lighter", "high")
        shown = f"The maxima show a {tail} tail than Gumbel's (shape {gev.shape:.2f})"
        if name == "gev":
            yield f"{shown}. A single false value can cause that, so check the highest."
        else:
            yield f"{shown}, so this entry may be far too {error}. See --distribution gev."


def _trend_warnings(record: Recording, trend: bool, slope: float, p_value: float) -> Iterator[str]:
    if trend:
        yield (
            "The entry has a trend, which goes on for ever. Its t, and that of the return levels, is 0 at the END of "
            "the record, so start the study at 0. --no-trend leaves it out."
        )
    elif p_value < SIGNIFICANT:
        change = slope * record.step * len(record.values)
        yield f"The maxima drift by {change:+.3g} over the record (Mann-Kendall test). --trend adds that to the entry."
