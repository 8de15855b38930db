"""A design or a plan in words and tables, for the terminal and the report."""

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
        interval = wording.interval(found["lower"][name], found["upper"][name], ".5g") if found["lower"] else "-"
        changes = (f"{each[name]:.3g}" for each in slopes.values())
        table.append([basis.with_unit(result, name), f"{value:.5g}", interval, *changes])
    return table


def _design(result: Result) -> list[str]:
    found = result.decision
    values = ", ".join(basis.with_value(result, name, value, ".5g") for name, value in (result.design or {}).items())
    when = "in every period until" if found["per_period"] else "by"
    target = f"β = {found['target_beta']:.3g} {when} t = {result.times[-1]:g} {result.time_unit}".strip()
    first = f"Design for {target}" if found["feasible"] else f"No design was found for {target}. The closest"
    low, high = found["objective_interval"] or (None, None)
    ends = wording.interval(low, high, ".5g", wording.AS_REMARK)
    bounds = (f"the bound of {each}" for each in found["at_bounds"])
    active = ", ".join([*found["active_modes"], *found["active_constraints"], *bounds])
    return [
        f"{first}: {values}.",
        f"The objective is {result.objective:.5g}{ends}." + (active and f" Active: {active}."),
    ]


def _inspections(result: Result) -> list[str]:
    target = f"each period's pf within {result.decision['target_pf']:.3g}"
    kept = max(each or 0 for each in result.decision["period_pf"]["values"]) <= result.decision["target_pf"]
    if not result.inspections:
        needless = kept and result.status == "converged"
        return [f"No inspection is needed to keep {target}." if needless else "No inspection was planned."]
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
    age = f"{result.replacement:.4g} {result.time_unit}".strip()
    why = ", when the target is reached" if found["limited_by_target"] else ""
    ages = wording.interval(found["lower"], found["upper"], ".4g", wording.AS_REMARK)
    costs = ages and wording.interval(found["cost_interval"][0], found["cost_interval"][1], ".4g", " ({})")
    return [
        f"Replace at the age of {age}{why}{ages}.",
        f"With a failed part {found['after_failure']}, that costs {cost}{costs}.",
    ]
