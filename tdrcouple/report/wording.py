"""A result in words, the same in the terminal, the report and a notebook."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import Any

from tdrcouple.files.writing import rounded
from tdrcouple.report.result import Result, Values

KINDS = {
    "estimate": "an estimate",
    "first_order": "a first-order approximation, of unknown error",
    "upper_bound": "an upper bound",
    "possibility": "a possibility, not a probability",
}
AS_REMARK = " (95% interval {})"
_LOOSE_LIFE = 0.25  # of its upper end: as wide as a factor of two or more in pf, as lives usually go
_QUALIFIERS = {"upper_bound": " (upper bound)", "first_order": " (first order)"}
_OF_A_PERIOD = ("period pf", "its 95% interval", "period beta")
_UNCONVERGED = {
    "budget_exhausted": "The budget ran out before the method converged.",
    "not_converged": "The method did not converge.",
}


def number(value: float | None, form: str = ".3e") -> str:
    return "-" if value is None else "0" if value == 0 else format(value, form)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def quantity(result: Result) -> str:
    return "possibility of failure" if result.kind == "possibility" else "probability of failure"


def axis_label(result: Result) -> str:
    """A chart may be passed on without its report, so it says itself when it shows only a bound."""
    return quantity(result) + _QUALIFIERS.get(result.kind, "")


def status(*results: Result) -> str:
    """A first-order search that has converged has not shown pf to be accurate, so it is told apart."""
    qualifiers = dict.fromkeys(_QUALIFIERS.get(each.kind, "") for each in results)
    return worst_status(*results).replace("_", " ") + "".join(qualifiers)


def worst_status(*results: Result) -> str:
    return min((each.status for each in results), key=[*_UNCONVERGED, "converged"].index)


def kinds(*results: Result) -> str:
    return " or ".join(dict.fromkeys(KINDS[each.kind] for each in results))


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def time_heading(result: Result) -> str:
    return labelled("t", result.time_unit)


def interval(lower: float | None, upper: float | None, form: str = "", within: str = "{}") -> str:
    """Its two ends in the text `within`, or nothing if one is unknown. With no `form` they are probabilities."""
    if lower is None or upper is None:
        return ""
    return within.format(" to ".join(format(end, form) if form else probability(end) for end in (lower, upper)))


def rows(result: Result) -> list[list[str]]:
    """The headings, then a row for each reported time. A column that the method does not give is left out."""
    pf_heading = "pf" + _QUALIFIERS.get(result.kind, "")
    columns = {
        time_heading(result): [f"{time:.10g}" for time in result.times],
        pf_heading: [number(pf) for pf in result.pf],
        "95% interval": _intervals(result.lower, result.upper),
        "beta": [number(beta, ".3f") for beta in result.beta or [None] * len(result.times)],
        "pf before observing": [number(pf, ".2e") for pf in result.details.get("pf_before", ())],
        "period pf": [number(pf) for pf in result.period_pf],
        "its 95% interval": _intervals(result.period_lower, result.period_upper),
        "period beta": [number(beta, ".3f") for beta in result.period_beta],
    }
    columns = {heading: cells for heading, cells in columns.items() if heading == pf_heading or set(cells) - {"-"}}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def split_at_periods(rows: list[list[str]], keys: int = 1) -> list[list[list[str]]]:
    """One table, or two if it has a period's columns, which fit no page beside pf's. Both have the `keys` columns."""
    of_period = [heading in _OF_A_PERIOD for heading in rows[0]]
    parts = [not each for each in of_period], [True] * keys + of_period[keys:]
    return [[list(compress(row, part)) for row in rows] for part in parts[: 1 + any(of_period)]]


def answer(result: Result) -> str:
    """pf at the last reported time that has one."""
    caveat = _UNCONVERGED.get(result.status, "")
    if not (known := [index for index, pf in enumerate(result.pf) if pf is not None]):
        return f"The {quantity(result)} could not be computed. {caveat}".strip()
    pf, lower, upper = (each[known[-1]] for each in (result.pf, result.lower, result.upper))
    assert pf is not None
    when = moment(result, result.times[known[-1]])
    if pf == 0 and upper:
        text = f"No failure was found by {when}: the {quantity(result)} is below {upper:.2e} (95% interval)."
    else:
        qualifier = {"upper_bound": "at most ", "first_order": "about "}.get(result.kind, "")
        ends = interval(lower, upper, within=AS_REMARK)
        text = f"The {quantity(result)} by {when} is {qualifier}{probability(pf)}{ends}."
    if result.reproduce.get("study", {}).get("observed"):
        text += " It is conditional on the observations."
    later = "At later times it could not be computed." if known[-1] < len(result.pf) - 1 else ""
    order = "This is a first-order answer, whose error is not known." if result.kind == "first_order" else ""
    return " ".join(filter(None, [text, order, later, caveat]))


def target(result: Result) -> str:
    found = result.service_life or {}
    beta = "" if result.kind == "possibility" else f" (beta = {found['target_beta']:.3g})"
    text = f"pf = {found['target_pf']:.3g}{beta}"
    if "period" in found:
        text += f" in a period of {found['period']:g} {result.time_unit}".rstrip()
    if "mode" in found:
        text += " for each mode"
    return text


def life(result: Result) -> str:
    if not (found := result.service_life):
        return ""
    if found["after"] is None and found["by"] is None:
        return f"Service life: unknown, for the target {target(result)}."
    bracketed = found["time"] is None and None not in (found["after"], found["by"])
    notes = [
        f"The first mode to exceed it is {found['mode']}." if found.get("mode") else "",
        _life_interval(result, found),
        "Report more times between them to narrow this." if bracketed and "pf" not in result.curves else "",
        "Report a time near it to narrow this." if "pf" in result.curves and _is_loose(result, found) else "",
        "pf is an upper bound, so the life may be longer." if result.kind == "upper_bound" else "",
        "It rests on a first-order pf." if result.kind == "first_order" else "",
        "It rests on a result that has not converged." if result.status != "converged" else "",
    ]
    return " ".join([f"Service life: the target {target(result)} is {_exceeded(result, found)}.", *filter(None, notes)])


def cost(result: Result) -> str:
    predictions = f" and {result.predictions:,} surrogate predictions" if result.predictions else ""
    return (
        f"{result.calls:,} solver calls ({result.new_calls:,} new, {result.failed_calls:,} failed){predictions} "
        f"in {duration(result.seconds)}, with seed {result.seed}."
    )


def _intervals(lowers: Values, uppers: Values) -> list[str]:
    pairs = zip(lowers, uppers, strict=True)
    return ["-" if lower is None and upper is None else f"{number(lower)} to {number(upper)}" for lower, upper in pairs]


def _exceeded(result: Result, found: Mapping[str, Any]) -> str:
    if found["by"] is None:
        return f"not exceeded by {moment(result, found['after'])}"
    if "period" in found:
        return f"first exceeded in the period that ends at {moment(result, found['by'])}"
    if found["time"] is None and found["after"] is None:
        return f"already exceeded by {moment(result, found['by'])}"
    if found["time"] is None:
        return f"first exceeded between t = {_time(result, found['after'])} and {moment(result, found['by'])}"
    if found["after"] is None:
        return "exceeded from the start"
    return f"first exceeded at {moment(result, found['time'])}"


def _is_loose(result: Result, found: Mapping[str, Any]) -> bool:
    """Whether the life's interval is wide, and holds no reported time."""
    if None in (found["lower"], found["upper"]):
        return False
    wide = found["upper"] - found["lower"] > _LOOSE_LIFE * (found["upper"] - result.time_start)
    return wide and not any(found["lower"] < each < found["upper"] for each in result.times)


def _life_interval(result: Result, found: Mapping[str, Any]) -> str:
    lower, upper, last = found["lower"], found["upper"], result.times[-1]
    if lower is None or lower == upper:
        return ""
    if lower == last:
        return "That holds over the whole 95% interval."
    if upper is None and lower == found["time"]:
        return "Within the 95% interval it may also be kept to the end."
    if upper is None:
        return f"Within the 95% interval it may be exceeded as early as t = {_time(result, lower)}."
    return f"The 95% interval is {_time(result, lower)} to {_time(result, upper)}."


def probability(value: float) -> str:
    if 0.999 < value < 1:
        return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 16)}g}"
    return f"{value:.2e}" if 0 < value < 0.1 else f"{value:.3g}"


def moment(result: Result, time: float) -> str:
    return f"t = {_time(result, time)} {result.time_unit}".strip()


def _time(result: Result, time: float) -> str:
    """Four digits of the time since the start, so that a window of 2020 to 2030 keeps its decimals."""
    if time not in result.times:
        start = result.time_start or 0.0
        time = start + rounded(time - start)
    return f"{time:.10g}"
