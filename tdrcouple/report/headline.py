"""The few figures at the head of a report: pf, β, those of the worst period, and the verdict's sentence."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from tdrcouple.report import basis, wording
from tdrcouple.report.result import Result
from tdrcouple.report.verdict import held_against_target, skips_periods, verdict_of, worst_period


class KeyFigure(NamedTuple):
    name: str
    value: str
    note: str


def key_figures(result: Result) -> Iterator[KeyFigure]:
    last = {"pf": result.pf[-1], "lower": result.lower[-1], "upper": result.upper[-1]}
    yield from _pf_and_beta(result, last, f"by {wording.moment(result, result.times[-1])}")
    if result.period and (worst := worst_period(result)):
        which = "worst" if worst["complete"] and not skips_periods(result) else "worst known"
        length = f"{result.period:g} {result.time_unit}".strip()
        period = result.time_unit if result.period == 1 and result.time_unit else f"period of {length}"
        yield from _pf_and_beta(result, worst, f"in the {which} {period} (t = {worst['t']:.6g})")


def verdict_sentence(result: Result) -> str:
    """What was held against what. Empty for a study with no target."""
    if not (verdict := verdict_of(result)):
        return ""
    if not (result.service_life and (found := held_against_target(result))):
        return verdict.reason
    until = wording.moment(result, result.times[-1])
    said = [f"The target is {wording.target(result)}, until {until}.", *_conditions(result)]
    if found["mode"] and found["pf"] is not None:
        interval = wording.interval(found["lower"], found["upper"], within=" (95%: {})")
        said.append(f"The worst mode is {found['mode']}, with {wording.probability(found['pf'])}{interval}.")
    return " ".join([*said, verdict.reason])


def _conditions(result: Result) -> Iterator[str]:
    if result.design:
        values = (basis.with_value(result, name, value, ".6g") for name, value in result.design.items())
        yield f"The verdict is for {', '.join(values)}."
    if result.inspections:
        yield "The verdict is for the planned inspections, while they find nothing."
    if result.replacement is not None:
        yield "The verdict is for a part that is not replaced."


def _pf_and_beta(result: Result, found: Mapping[str, Any], when: str) -> Iterator[KeyFigure]:
    pf, lower, upper = found["pf"], found["lower"], found["upper"]
    name = "possibility" if result.kind == "possibility" else "pf"
    signs = {"upper_bound": ("≤ ", "≥ "), "first_order": ("≈ ", "≈ ")}.get(result.kind, ("", ""))
    notes = wording.interval(lower, upper, within="95%: {}"), ""
    if pf == 0 and upper:
        pf, signs, notes = upper, ("< ", "> "), ("at 95%; no failure was found", "at 95%")
    elif notes[0]:
        notes = notes[0], f"95%: {_beta(upper)} to {_beta(lower)}"
    elif pf is not None:
        notes = ("first order, no interval" if result.kind == "first_order" else "no interval",) * 2
    yield KeyFigure(f"{name} {when}", "unknown" if pf is None else signs[0] + wording.probability(pf), notes[0])
    if result.kind != "possibility":
        yield KeyFigure(f"β {when}", signs[1] + _beta(pf) if pf is not None and 0 < pf < 1 else "-", notes[1])


def _beta(pf: float) -> str:
    beta = 0.0 - ndtri(pf)
    return f"{beta:.2f}" if np.isfinite(beta) else "∞" if beta > 0 else "-∞"
