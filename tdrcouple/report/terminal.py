"""Results as tables in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from tdrcouple.files.text import printable
from tdrcouple.report import decision_wording, headline, wording
from tdrcouple.report.fragility import Sweep, fragility_sentence, sweep_tables, verdicts_sentence
from tdrcouple.report.result import Result

_UNLIMITED = 1_000_000  # columns: wider than any table


def say(text: str, style: str = "") -> None:
    """Users' text is printed as it is, never read as markup or as a terminal's command. Nothing prints no line."""
    if text:
        Console().print(Text(printable(text), style), soft_wrap=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row is the headings. Nothing is cut to fit the terminal: half a number would be another number."""
    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    table = Table(*(Column(printable(each), justify="right", no_wrap=True) for each in rows[0]), box=box.SIMPLE_HEAD)
    for row in rows[1:]:
        table.add_row(*map(printable, row))
    table.width = console.measure(table, options=console.options.update_width(_UNLIMITED)).maximum
    console.print(table, crop=False)


def print_result(result: Result) -> None:
    say(result.title, "bold")
    say("\n".join(decision_wording.sentences(result)))
    for rows in filter(None, [decision_wording.rows(result), *wording.split_at_periods(wording.rows(result))]):
        print_table(rows)
    say(wording.life(result))
    say(str(result.details.get("selection") or ""))
    _say_status(result)
    say(f"Verdict: {result.verdict}. {headline.verdict_sentence(result)}" if result.verdict else "", "bold")
    _say_warnings(result.warnings)


def print_sweep(sweep: Sweep) -> None:
    say(sweep.results[-1].title, "bold")
    for rows in sweep_tables(sweep):
        print_table(rows)
    say(fragility_sentence(sweep))
    _say_status(*sweep.results)
    say(verdicts_sentence(sweep), "bold")
    _say_warnings(sweep.warnings)


def _say_status(*results: Result) -> None:
    methods = ", ".join(dict.fromkeys(each.method for each in results))
    say(f"{methods}: {wording.worst_status(*results).replace('_', ' ')}; pf is {wording.kinds(*results)}.")
    say(wording.cost(results[-1]))


def _say_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", "yellow")


def print_comparison(results: Sequence[Result]) -> None:
    first = results[0]
    say(f"{first.title}, at t = {first.times[-1]:g} {first.time_unit}".strip(", "), "bold")
    rows = [["method", "pf", "lower", "upper", "kind", "status", "calls", "new"]]
    for each in results:
        figures = [wording.number(values[-1]) for values in (each.pf, each.lower, each.upper)]
        words = [text.replace("_", " ") for text in (each.kind, each.status)]
        rows.append([each.method, *figures, *words, f"{each.calls:,}", f"{each.new_calls:,}"])
    print_table(rows)
