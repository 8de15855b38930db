"""The arguments that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from tdrcouple.study.study import Study

NOT_CONVERGED = 3

study = click.argument("study", type=click.Path(path_type=Path))
settings = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a dotted key of the study."
)
out = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the results and the store. [default: NAME.results beside NAME.toml]",
)
budget = click.option("--budget", type=click.IntRange(min=1), metavar="N", help="The most solver calls.")
seed = click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Fixes the result. [default: 0]")
jobs = click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Solver runs at once. [default: 1, or the whole cluster]"
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")


def load_study(path: Path, settings: Sequence[str], **method: Any) -> "Study":
    """The study with `--set` applied, and then those keys of `[method]` that are not None."""
    from tdrcouple.study.files import load, parse_override

    flags = {f"method.{key}": value for key, value in method.items() if value is not None}
    return load(path, dict(map(parse_override, settings)) | flags)


def out_folder(study: Path, out: Path | None) -> Path:
    return out or study.parent / f"{study.stem}.results"
