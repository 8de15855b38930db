"""A design or a plan in words and tables, for the terminal and the report."""

from typing import Any

from tdrcouple.report import basis, wording
from tdrcouple.report.result import Result


def sentences(result: Result) -> list[str]:
    """The decision first. Empty for a result that holds none."""
    if not result.decision:
        return []
    if result.design is not None:
        return _design(result)
    return _inspections(result) if result.inspections is not None else _replacement(result)


def rows(result: Result) -> list[list[str]]:
    """The headings, and a row for each design variable or inspection."""
    found = result.decision
    if result.inspections:
        times = zip(result.inspections, found["lower"], found["upper"], strict=True)
        lines = [[str(i), f"{t:g}", f"{early:g} to {late:g}"] for i, (t, early, late) in enumerate(times, 1)]
        return [["inspection", wording.time_heading(result), "95% interval"], *lines]
    if not (result.design and found):
        return []
    slopes = {name: each for name, each in found["beta_slopes"].items() if found["beta"][name] is not None}
    table = [["variable", "value", "95% interval", *(f"∂β of {name}" for name in slopes)]]
    for name, value in result.design.items():
        interval = _between(found["lower"][name], found["upper"][name], ".5g") if found["lower"] else "-"
        changes = (f"{each[name]:.3g}" for each in slopes.values())
        table.append([basis.with_unit(result, name), f"{value:.5g}", interval, *changes])
    return table


def _design(result: Result) -> list[str]:
    found = result.decision
    values = ", ".join(basis.with_value(result, name, value, ".5g") for name, value in (result.design or {}).items())
    when = "in every period until" if found["per_period"] else "by"
    target = f"β = {found['target_beta']:.3g} {when} t = {result.times[-1]:g} {result.time_unit}".strip()
    ends = found["objective_interval"]
    first = (
        f"Design for {target}: {values}."
        if found["feasible"]
        else f"No design was found for {target}. The closest: {values}."
    )
    active = [
        *found["active_modes"],
        *found["active_constraints"],
        *(f"the bound of {each}" for each in found["at_bounds"]),
    ]
    objective = f"The objective is {result.objective:.5g}" + (
        f" (95% interval {_between(*ends, '.5g')})." if ends else "."
    )
    return [first, objective + (f" Active: {', '.join(active)}." if active else "")]


def _inspections(result: Result) -> list[str]:
    target = f"each period's pf within {result.decision['target_pf']:.3g}"
    kept = max(each or 0 for each in result.decision["period_pf"]["values"]) <= result.decision["target_pf"]
    if not result.inspections:
        return [
            f"No inspection is needed to keep {target}."
            if kept and result.status == "converged"
            else "No inspection was planned."
        ]
    times = f"{', '.join(f'{each:g}' for each in result.inspections)} {result.time_unit}".strip()
    return [
        f"Inspect at t = {times}" + (f", to keep {target}." if kept else f". That does not keep {target} throughout."),
        "The plan holds while nothing is found. So does the pf of this result.",
    ]


def _replacement(result: Result) -> list[str]:
    found, unit = result.decision, result.time_unit or "unit of time"
    cost = f"{found['cost_rate']:.4g} per {unit}"
    if result.replacement is None:
        return [f"No age of replacement pays within the study's time. At its end the cost is {cost}."]
    age, known = f"{result.replacement:.4g} {result.time_unit}".strip(), found["lower"] is not None
    why = ", when the target is reached" if found["limited_by_target"] else ""
    return [
        f"Replace at the age of {age}{why}"
        + (f" (95% interval {_between(found['lower'], found['upper'], '.4g')})." if known else "."),
        f"With a failed part {found['after_failure']}, that costs {cost}"
        + (f" ({_between(*found['cost_interval'], '.4g')})." if known else "."),
    ]


def _between(*parts: Any) -> str:
    low, high, form = parts
    return f"{low:{form}} to {high:{form}}"
