"""The environment in which a program is looked for, and started."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from string import Template

from tdrcouple.plugin import StudyError, suggest


def environment(changes: Mapping[str, str]) -> dict[str, str]:
    """This process's environment with these changes, in which $NAME stands for a variable's present value."""
    return {**os.environ, **{name: Template(value).safe_substitute(os.environ) for name, value in changes.items()}}


def require_program(name: str, key: str, path: str | None = None) -> None:
    """Refuse a program that is not on the PATH, and offer one with a similar name."""
    if shutil.which(name, path=path):
        return
    if len(name.split()) > 1:
        hint = 'There is no shell: give each argument as an item of its own, as in ["ccx", "job"].'
    else:
        folders = (path or os.environ.get("PATH", "")).split(os.pathsep)
        programs = {each for folder in folders if os.path.isdir(folder) for each in _names_in(folder)} - {name}
        versions = sorted(each for each in programs if each.startswith((f"{name}_", f"{name}-")))
        similar = suggest(name, programs) if not versions else f"Did you mean '{versions[-1]}'?"
        hint = (similar + " Otherwise install" if similar.startswith("Did") else "Install") + " it, or give its path."
    raise StudyError(f"{key}: the program '{name}' is not on the PATH. {hint}")


def _names_in(folder: str) -> list[str]:
    with suppress(OSError):
        return os.listdir(folder)
    return []
