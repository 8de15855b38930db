"""tdrcouple check"""

from pathlib import Path

import click

from tdrcouple.cli import arguments


@click.command()
@arguments.study
@arguments.settings
@arguments.scheduler
def check(study: Path, settings: tuple[str, ...], scheduler: str | None) -> None:
    """Validate a study, run its solver once, and say which methods suit."""
    from tdrcouple.study.checking import describe_median_run, objections
    from tdrcouple.study.outcome import study_warnings
    from tdrcouple.study.session import open_session
    from tdrcouple.study.study import definition_of

    definition = definition_of(arguments.load_study(study, settings))
    with open_session(definition, scheduler=scheduler, progress=True) as session:
        lines = [f"{study} is valid.", *describe_median_run(session), "", "Methods:"]
        for name, reason in objections(session).items():
            lines.append(f"  {name}: " + (f"does not suit: {reason}" if reason else "suits"))
        lines += [f"Warning: {warning}" for warning in study_warnings(session)]
    click.echo("\n".join(lines))
