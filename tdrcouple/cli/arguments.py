"""The arguments that several commands share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from tdrcouple.study.study import Study


class _WholeNumber(click.IntRange):
    name = "whole number"


class _Path(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """A shell leaves the ~ of --out=~/results as it is."""
        return super().convert(os.path.expanduser(value), param, ctx)


PATH = _Path(path_type=Path)

study = click.argument("study", type=PATH)
settings = click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Override a study's dotted key.")
_OUT = "Folder for the results and the store. [default: NAME.results beside NAME.toml]"
out = click.option("--out", type=PATH, metavar="DIR", help=_OUT)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
_as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")
_COUNTS = (  # the flag, its least value and its help
    ("--budget", 1, "The most solver calls."),
    ("--seed", 0, "Fixes the result. [default: 0]"),
    ("--jobs", 1, "Solver runs at once. [default: 1, or the whole cluster]"),
)


def of_a_run(command: Callable[..., None]) -> Callable[..., None]:
    """The study, and the flags of every command that runs methods on it."""
    counts = [click.option(flag, type=_WholeNumber(min=least), metavar="N", help=text) for flag, least, text in _COUNTS]
    for option in reversed([study, *counts, scheduler, settings, out, _as_json]):
        command = option(command)
    return command


def of_one_method(command: Callable[..., None]) -> Callable[..., None]:
    """Those, and the flags of the commands that give one answer."""
    method = "The method; see 'tdrcouple plugins'. [default: auto]"
    retry = click.option("--retry-failed", is_flag=True, help="Run the stored failed runs again.")
    return click.option("--method", "name", metavar="NAME", help=method)(of_a_run(retry(command)))


def load_study(path: Path, settings: Sequence[str], **flags: Any) -> tuple["Study", dict[str, Any]]:
    """The study with `--set` and then the flags for `[method]` applied; and the other flags, for the session."""
    from tdrcouple.study.loading import load, parse_override

    given = {key: flags.pop(key, None) for key in ("name", "budget", "seed")}
    method = {f"method.{key}": value for key, value in given.items() if value is not None}
    return load(path, dict(map(parse_override, settings)) | method), flags


def out_folder(study: Path, out: Path | None) -> Path:
    return out or study.parent / f"{study.stem}.results"
