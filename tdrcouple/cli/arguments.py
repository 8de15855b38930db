"""The arguments that several commands share."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from tdrcouple.study.study import Study

NOT_CONVERGED = 3


class _WholeNumber(click.IntRange):
    name = "whole number"


class _Path(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """A shell leaves the ~ of --out=~/results as it is."""
        return super().convert(os.path.expanduser(value), param, ctx)


PATH = _Path(path_type=Path)

study = click.argument("study", type=PATH)
settings = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a dotted key of the study."
)
out = click.option(
    "--out",
    type=PATH,
    metavar="DIR",
    help="Folder for the results and the store. [default: NAME.results beside NAME.toml]",
)
budget = click.option("--budget", type=_WholeNumber(min=1), metavar="N", help="The most solver calls.")
seed = click.option("--seed", type=_WholeNumber(min=0), metavar="N", help="Fixes the result. [default: 0]")
jobs = click.option(
    "--jobs", type=_WholeNumber(min=1), metavar="N", help="Solver runs at once. [default: 1, or the whole cluster]"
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
