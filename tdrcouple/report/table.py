"""A result as a table in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from tdrcouple.report.result import Result

KINDS = {
    "estimate": "an estimate",
    "first_order": "a first-order approximation",
    "upper_bound": "an upper bound",
    "possibility": "a possibility, not a probability",
}


def plain_console(stderr: bool = False) -> Console:
    """Users' text is printed as it is, never read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def number(value: float | None, form: str = ".3e") -> str:
    return "-" if value is None else format(value, form)


def print_result(result: Result, console: Console) -> None:
    console.print(result.title, style="bold")
    table = Table(box=box.SIMPLE_HEAD)
    for heading in (f"t ({result.time_unit})" if result.time_unit else "t", "pf", "95% interval", "beta"):
        table.add_column(heading, justify="right")
    for time, pf, lower, upper, beta in zip(
        result.times, result.pf, result.lower, result.upper, result.beta, strict=True
    ):
        interval = "-" if lower is None else f"{number(lower)} to {number(upper)}"
        table.add_row(f"{time:g}", number(pf), interval, number(beta, ".3f"))
    console.print(table)
    if reason := result.details.get("selection"):
        console.print(reason)
    console.print(f"{result.method}: {result.status.replace('_', ' ')}; pf is {KINDS[result.kind]}.")
    console.print(
        f"{result.calls:,} solver calls ({result.new_calls:,} new, {result.failed_calls:,} failed) "
        f"in {result.seconds:.1f} s, with seed {result.seed}."
    )
    for warning in result.warnings:
        console.print(f"Warning: {warning}", style="yellow")
