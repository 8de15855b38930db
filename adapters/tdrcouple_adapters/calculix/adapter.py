"""CalculiX on a user's own deck."""

import re
from collections.abc import Mapping
from typing import Any

from tdrcouple.plugin import Array, RunFailed, SolverContext, fingerprint
from tdrcouple_adapters.calculix.deck import Deck
from tdrcouple_adapters.calculix.job import run_job
from tdrcouple_adapters.calculix.options import CalculixOptions
from tdrcouple_adapters.calculix.outline import Outline
from tdrcouple_adapters.calculix.outputs import read_output
from tdrcouple_adapters.calculix.requests import Request, deck_with, request_of
from tdrcouple_adapters.command.base import ProgramAdapter
from tdrcouple_adapters.command.case import Case
from tdrcouple_adapters.command.process import RunFolder
from tdrcouple_adapters.command.steps import Steps

_JOB = "job"
_OUTLINE_VARIES = re.compile(
    r"\{%-?\s*(?:if|for|macro|call)\b|^[ \t]*\*(?!\*).*\{\{|^[ \t]*\{\{[^\n]*\*[A-Za-z]{4}", re.M
)


class Calculix(ProgramAdapter):
    """CalculiX on your own deck, with outputs by name: displacement, reaction, stress, frequency."""

    name = "calculix"
    options_type = CalculixOptions

    def __init__(self, options: CalculixOptions, context: SolverContext) -> None:
        super().__init__(options, context)
        self._deck = Deck(options.deck, context)
        self._outputs, self._allowed_warnings = options.outputs, options.allow_warnings
        self._check_outputs()
        self._case = Case(context)
        self._case.add(options.files, "solver.files", templated=False)
        self._case.drop_old_outputs([f"{_JOB}.dat", f"{_JOB}.frd"])
        self._steps = Steps([[options.program, _JOB]], options.env, "solver.program", self._case, context)
        self.reads = self._deck.reads | self._steps.reads
        self.outputs = tuple(options.outputs)
        self.fingerprint = fingerprint(
            self._deck.identity(),
            self._case.identity(),
            self._steps.identity(),
            sorted(options.outputs.items()),
            [self._allowed_warnings, self._histories],
        )

    def _solve(self, run: RunFolder, values: Mapping[str, Any], nodes: Array | None) -> dict[str, Array]:
        outline = Outline(self._deck.filled(values))
        requests = self._requests(outline)
        self._case.write(run.path, values)
        (run.path / f"{_JOB}.inp").write_bytes(deck_with(list(requests.values()), outline).encode())
        blocks = run_job(run, _JOB, lambda: self._steps.execute(run, values), self._allowed_warnings)
        outputs = {}
        for name, request in requests.items():
            try:
                outputs[name] = read_output(request, blocks, run.path / f"{_JOB}.frd", nodes)
            except ValueError as error:
                raise RunFailed(f"output '{name}': {error}") from None
        return outputs

    def _check_outputs(self) -> None:
        """Sets and steps that placeholders may write are checked later, though still before ccx starts."""
        if not _OUTLINE_VARIES.search(text := self._deck.unfilled()):
            self._requests(Outline(text))

    def _requests(self, outline: Outline) -> dict[str, Request]:
        return {
            name: request_of(number, f"solver.outputs.{name}", options, outline, self.history)
            for number, (name, options) in enumerate(self._outputs.items(), 1)
        }
