"""tdrcouple schema"""

import json

import click


@click.command()
def schema() -> None:
    """Print the JSON Schema of a study, for editors.

    It has the options of every installed method and adapter.
    """
    from tdrcouple.registry import Registry
    from tdrcouple.study.schema import study_schema

    registry = Registry()
    click.echo(json.dumps(study_schema(registry), indent=2))
    for fault in registry.faults:
        click.echo(f"Warning: {fault}", err=True)
