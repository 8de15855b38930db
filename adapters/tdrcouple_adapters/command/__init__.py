"""Any program as the solver: templates in, numbers out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from tdrcouple.plugin import Adapter, Array, RunFailed, SolverContext, StudyError, fingerprint, hookimpl
from tdrcouple_adapters.command.earlier_runs import corrections, doubts, scripts_of
from tdrcouple_adapters.command.job_queue import JobQueue, QueueOptions
from tdrcouple_adapters.command.output_reader import OutputReader, OutputSource
from tdrcouple_adapters.command.run_files import RunFiles, TextOptions
from tdrcouple_adapters.program import ProgramAdapter, RunOptions
from tdrcouple_adapters.program.case import Case, inside_run
from tdrcouple_adapters.program.histories import load_table
from tdrcouple_adapters.program.run_folder import RunFolder
from tdrcouple_adapters.program.steps import Steps


class CommandOptions(RunOptions):
    command: list[list[str]]
    """The program and its arguments, or a list of such steps. There is no shell."""
    templates: list[str] | dict[str, str] = []  # noqa: RUF012
    """Files and folders in which placeholders such as `{{ F / 2 }}` are filled in."""
    outputs: dict[str, OutputSource] = Field(min_length=1)
    """Where each output is found: `regex`, `json`, `csv` or `field`, in a `file` or on standard output."""
    require: list[str | TextOptions] = []  # noqa: RUF012
    """Text without which the run has failed, such as the solver's word for convergence."""
    forbid: list[str | TextOptions] = []  # noqa: RUF012
    """Text with which the run has failed, whatever its exit status."""
    load_table: str | None = None
    """For a history, a CSV file to write with `t` and every process."""
    queue: QueueOptions | None = None
    """For a command that submits a job and returns: how to wait for the job, and how to cancel it."""

    @field_validator("command", mode="before", json_schema_input_type=list[str | float] | list[list[str | float]])
    @classmethod
    def _as_steps(cls, command: Any) -> Any:
        several = isinstance(command, list | tuple) and command and isinstance(command[0], list | tuple)
        steps = command if several else [command]
        if not all(isinstance(step, list | tuple) and step and step[0] for step in steps):
            raise ValueError('give a list such as ["ccx", "job"], or a list of such lists. There is no shell')
        return [[word if isinstance(word, bool | list | dict | None) else str(word) for word in step] for step in steps]

    @field_validator(
        "require", "forbid", mode="before", json_schema_input_type=str | TextOptions | list[str | TextOptions]
    )
    @classmethod
    def _one_or_many(cls, texts: Any) -> Any:
        texts = [texts] if isinstance(texts, str | dict) else texts
        if isinstance(texts, list) and "" in texts:
            raise ValueError("an empty text is found everywhere. Remove it")
        return texts


class Command(ProgramAdapter):
    """Any program: templates in, numbers out by regex, JSON, CSV or a mesh field."""

    name = "command"
    options_type = CommandOptions

    def __init__(self, options: CommandOptions, context: SolverContext) -> None:
        super().__init__(options, context)
        if options.load_table is not None and not options.history:
            raise StudyError("solver.load_table: only a history has this. Set history = true, or remove it.")
        self._load_table = options.load_table and inside_run(options.load_table, "solver.load_table")
        self._outputs = {name: OutputReader(name, each, options.history) for name, each in options.outputs.items()}
        self._required = [_located(each, "solver.require") for each in options.require]
        self._forbidden = [_located(each, "solver.forbid") for each in options.forbid]
        self._case = Case(context)
        self._case.add(options.templates, "solver.templates", templated=True)
        self._case.add(options.files, "solver.files", templated=False)
        places = [each.file for each in self._outputs.values()] + [file for _, file in self._required + self._forbidden]
        self._case.drop_old_outputs([place for place in [*places, self._load_table] if place])
        self._steps = Steps(options.command, options.env, "solver.command", self._case, context)
        self._queue = options.queue and JobQueue(options.queue, options, self._case, context)
        self.reads = self._case.reads | self._steps.reads | frozenset(self._histories if self._load_table else ())
        if not self.reads:
            self._case.refuse_unfilled_placeholders()
        self.outputs = tuple(self._outputs)
        scripts = scripts_of(options, self._case)
        corrected = next(corrections(options, scripts), "")
        self.correction = corrected or next(doubts(options, scripts, self._case, context.folder), "")
        self.rechecks = bool(self.correction) and not corrected
        self.fingerprint = fingerprint(
            self._steps.identity(),
            self._case.identity(),
            sorted(options.outputs.items()),
            [self._required, self._forbidden, self._histories, self._load_table],
            *([["whole runs", sorted(options.daemons)]] if corrected or options.daemons else []),
            *([self._queue.identity] if self._queue else []),
        )

    def _solve(self, run: RunFolder, values: Mapping[str, Any], nodes: Array | None) -> dict[str, Any]:
        results = RunFiles(run, self._case.write(run.path, values))
        if self._load_table:
            (table := run.path / self._load_table).parent.mkdir(parents=True, exist_ok=True)
            table.write_text(load_table({name: values[name] for name in self._histories}), encoding="utf-8")
        self._steps.execute(run, values)
        if self._queue:
            self._queue.wait(run, self._steps.variables(values))
        self._check(results)
        outputs = {name: output.read(results, nodes) for name, output in self._outputs.items()}
        return outputs | {self.CORRECTED: np.array(float(run.left_work or results.had_several))}

    def _check(self, results: RunFiles) -> None:
        def logs(name: str | None) -> list[str]:
            if name:
                return [results.text(file) for file in results.files(name)]
            return [f"{results.text(None)}\n{results.run.stderr()}"]

        for text, file in self._forbidden:
            before, found, after = "\n".join(logs(file)).partition(text)
            if found:
                lines = (before.rpartition("\n")[2][-200:] + found + after[:600]).splitlines()[:6]
                raise RunFailed(f"'{text}' is in {file or 'the log'}: {' '.join(' '.join(lines).split())}")
        for text, file in self._required:
            if text not in logs(file)[-1]:
                raise RunFailed(f"'{text}' is not in {file or 'the log'}")


def _located(text: str | TextOptions, key: str) -> tuple[str, str | None]:
    if isinstance(text, str):
        return text, None
    return text.text, text.file and inside_run(text.file, key)


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Command]
