"""The commands that lead to a decision: tdrcouple sweep, design and plan."""

from typing import Any

import click

import tdrcouple
from tdrcouple.cli import arguments
from tdrcouple.cli.study_commands import answer
from tdrcouple.errors import StudyError


@click.command()
@click.option(
    "--over", required=True, multiple=True, metavar="NAME=A,B,C", help="A constant of [inputs], and its values."
)
@arguments.of_one_method
def sweep(over: tuple[str, ...], **flags: Any) -> None:
    """Compute pf(t) for each value of a constant."""
    name, _, text = over[0].partition("=")
    try:
        values = [float(each) for each in text.split(",")]
    except ValueError:
        raise StudyError(f"--over {over[0]}: expected NAME=A,B,C, as in --over height=0.04,0.05.") from None
    if len(over) > 1:
        raise StudyError("--over: a sweep is over one constant. Fix the other with --set inputs.NAME=VALUE.")
    answer(tdrcouple.sweep, name.strip(), values, **flags)


@click.command()
@arguments.of_one_method
def design(**flags: Any) -> None:
    """Find the best design that meets the target."""
    answer(tdrcouple.design, **flags)


@click.command()
@arguments.of_one_method
def plan(**flags: Any) -> None:
    """Find when to inspect, or when to replace."""
    answer(tdrcouple.plan, **flags)
