"""The commands that run a study's solver: tdrcouple run, check and compare."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import tdrcouple
from tdrcouple.cli import arguments
from tdrcouple.cli.streams import solver_output_to_stderr
from tdrcouple.errors import UnsuitableMethod
from tdrcouple.files.writing import write_whole

_NOT_CONVERGED = 3  # the exit status


@click.command()
@arguments.of_one_method
def run(**flags: Any) -> None:
    """Compute the failure probability over time."""
    answer(tdrcouple.run, **flags)


def answer(work: Callable[..., Any], *given: Any, study: Path, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Call `run`, `sweep`, `design` or `plan` on the study, print what it finds, and set the exit status."""
    from tdrcouple.report.terminal import print_result, print_sweep

    out = arguments.out_folder(study, out)
    with solver_output_to_stderr():
        loaded, session_flags = arguments.load_study(study, **flags)
        found = work(loaded, *given, out=out, progress=True, **session_flags)
    if as_json:
        click.echo(found.to_json(), nl=False)
    else:
        (print_sweep if isinstance(found, tdrcouple.Sweep) else print_result)(found)
        click.echo(f"Results are in {out}")
    if found.status != "converged":
        raise click.exceptions.Exit(_NOT_CONVERGED)


@click.command()
@arguments.study
@arguments.settings
@arguments.scheduler
def check(study: Path, settings: tuple[str, ...], scheduler: str | None) -> None:
    """Validate a study, run its solver once, and say which methods suit."""
    from tdrcouple.analysis.input_summary import describe_inputs
    from tdrcouple.analysis.outcome import study_warnings
    from tdrcouple.analysis.preflight import advice, describe_median_run, objections
    from tdrcouple.analysis.session import open_session
    from tdrcouple.study.study import definition_of

    with solver_output_to_stderr():
        definition = definition_of(arguments.load_study(study, settings)[0])
        with open_session(definition, scheduler=scheduler, progress=True) as session:
            lines = [f"{study} is valid.", *describe_inputs(definition.problem), "", *describe_median_run(session)]
            reasons, warnings = objections(session, *definition.method({})), list(study_warnings(session))
    lines += ["", "Methods:"]
    for name, reason in reasons.items():
        lines.append(f"  {name}: " + (f"does not suit: {reason}" if reason else "suits"))
    click.echo("\n".join([*lines, *(f"Warning: {warning}" for warning in warnings)]))
    if reasons[chosen := definition.method({})[0].name]:
        raise UnsuitableMethod(f"method.name: '{chosen}' does not suit this study. {advice(reasons, chosen)}")


@click.command()
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Only these. [default: all that suit]")
@arguments.of_a_run
def compare(study: Path, methods: tuple[str, ...], out: Path | None, as_json: bool, **flags: Any) -> None:
    """Run the suitable methods side by side, on one store.

    The budget holds for each method. For an expensive solver it is 200 unless you set one.
    """
    from tdrcouple.analysis.comparison import compare_methods
    from tdrcouple.analysis.session import open_session
    from tdrcouple.report.terminal import print_comparison, say
    from tdrcouple.study.study import definition_of

    out = arguments.out_folder(study, out)
    with solver_output_to_stderr():
        loaded, session_flags = arguments.load_study(study, **flags)
        with open_session(definition_of(loaded), out=out, progress=True, **session_flags) as session:
            outcomes = dict(compare_methods(session, methods))
    results = [each for each in outcomes.values() if not isinstance(each, str)]
    unsuitable = {name: each for name, each in outcomes.items() if isinstance(each, str)}
    if not results:
        raise UnsuitableMethod("\n".join(unsuitable.values()))
    text = json.dumps({"format": 1, "results": [each.to_dict() for each in results], "unsuitable": unsuitable}) + "\n"
    write_whole(out / "compare.json", text)
    if as_json:
        click.echo(text, nl=False)
    else:
        print_comparison(results)
        for refusal in unsuitable.values():
            say(refusal, "dim")
        click.echo(f"Every time, and every warning, is in {out / 'compare.json'}")
    if not any(each.status == "converged" for each in results):
        raise click.exceptions.Exit(_NOT_CONVERGED)
