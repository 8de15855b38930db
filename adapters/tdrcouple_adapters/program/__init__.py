"""What `command` and `calculix` have in common: running a program on the user's files, in a new folder each time."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from tdrcouple.plugin import Array, Options, SolverContext, StudyError
from tdrcouple_adapters.common.run_by_run import RunByRun
from tdrcouple_adapters.program.run_folder import RunFolder, run_folder
from tdrcouple_adapters.program.templates import History


class RunOptions(Options):
    """The keys of every adapter that runs a program on the user's files."""

    files: list[str] | dict[str, str] = []  # noqa: RUF012
    """Files and folders that are copied as they are. A table gives each its place in the run's folder."""
    env: dict[str, str | int | float] = {}  # noqa: RUF012
    """Environment variables to set. `$NAME` is a variable's present value."""
    timeout: float | None = Field(None, gt=0)
    """The seconds after which a run is ended, with all that it started."""
    daemons: list[str] = []  # noqa: RUF012
    """Programs that a run starts and does not wait for, such as a licence helper."""
    workdir: str | None = None
    """Where the folders of the runs are made. The default is the temporary directory."""
    history: bool = False
    """One run takes whole load histories and gives response histories."""
    step: float | None = Field(None, gt=0)
    """For a history, the time step of the loads. By default the method chooses it."""

    @field_validator("env")
    @classmethod
    def _variable_names(cls, env: dict[str, Any]) -> dict[str, Any]:
        for name in (each for each in env if not each or "=" in each):
            raise ValueError(f"{name!r} cannot be the name of a variable. Write env.NAME = value")
        return env


class ProgramAdapter(RunByRun):
    """Makes each run in a new folder."""

    def __init__(self, options: RunOptions, context: SolverContext) -> None:
        if options.step is not None and not options.history:
            raise StudyError("solver.step: only a history has this. Set history = true, or remove it.")
        self.history, self.step, self.timeout = options.history, options.step, options.timeout
        self._workdir = _workdir(options.workdir, context)
        self._daemons = options.daemons
        self._histories = ("t", *(name for name in context.varying if name != "t")) if options.history else ()

    @abstractmethod
    def _solve(self, run: RunFolder, values: Mapping[str, Any], nodes: Array | None) -> Mapping[str, Any]:
        """The outputs of one run, as values or readings; for a history, at the times `nodes`."""

    def _run(self, point: Mapping[str, Array]) -> Mapping[str, Any]:
        """The inputs become plain Python numbers, since an array would offer a template its methods."""
        values = {
            name: History(each.tolist()) if name in self._histories else float(each.item())
            for name, each in point.items()
        }
        with run_folder(self.timeout, self._workdir, self._daemons) as run:
            return self._solve(run, values, point["t"] if self.history else None)


def _workdir(name: str | None, context: SolverContext) -> str | None:
    """`~` and variables are left for the machine that runs the solver to expand."""
    if name is None or name.startswith(("~", "$")):
        return name
    path = context.folder / name
    if "\0" in name or (not context.remote and os.path.exists(path) and not path.is_dir()):
        raise StudyError(f"solver.workdir: {path} is not a folder. Name a folder.")
    return str(path)
