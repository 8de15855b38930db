"""CalculiX on a user's own deck."""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StringConstraints, field_validator

from tdrcouple.plugin import Adapter, Array, RunFailed, SolverContext, StudyError, fingerprint, hookimpl
from tdrcouple_adapters.calculix.amplitudes import amplitude_cards, check_amplitudes, processes_named
from tdrcouple_adapters.calculix.dat import PrintedTable
from tdrcouple_adapters.calculix.job import run_job, version_of
from tdrcouple_adapters.calculix.named_output import NamedOutput
from tdrcouple_adapters.calculix.offers import differs_from_plain_reading, request_of
from tdrcouple_adapters.calculix.outline import Outline
from tdrcouple_adapters.calculix.printed_values import Solved, read_output
from tdrcouple_adapters.calculix.requests import Request, deck_with
from tdrcouple_adapters.calculix.templated_deck import TemplatedDeck
from tdrcouple_adapters.common.components import Reading
from tdrcouple_adapters.program import ProgramAdapter, RunOptions
from tdrcouple_adapters.program.case import Case
from tdrcouple_adapters.program.run_folder import RunFolder
from tdrcouple_adapters.program.steps import Steps

_JOB = "job"
_SOUND_BEAM_REACTIONS = (2, 23)  # 2.20 mixes the moment of a clamped end into its force
_OUTLINE_VARIES = re.compile(
    r"\{%-?\s*(?:if|for|macro|call)\b|^[ \t]*\*(?!\*).*\{\{|^[ \t]*\{\{[^\n]*\*[A-Za-z]{4}", re.M
)


class CalculixOptions(RunOptions):
    deck: str
    """The input deck. It and its *INCLUDE files may hold placeholders such as `{{ F / 2 }}`."""
    outputs: dict[str, NamedOutput] = Field(min_length=1)
    """Each a `displacement`, `reaction`, `stress`, `plastic_strain`, `temperature` or `frequency`."""
    program: str = Field("ccx", min_length=1)
    """The name or path of the CalculiX solver."""
    allow_warnings: list[Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]] = []  # noqa: RUF012
    """A *WARNING fails the run, unless it holds one of these texts."""
    allow_elements: list[Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True)]] = []  # noqa: RUF012
    """Element types that would be refused, and that you have checked for your own model."""

    @field_validator("allow_warnings", "allow_elements", mode="before", json_schema_input_type=str | list[str])
    @classmethod
    def _one_or_many(cls, texts: Any) -> Any:
        return [texts] if isinstance(texts, str) else texts


class Calculix(ProgramAdapter):
    """CalculiX on your own deck, with outputs by name: displacement, reaction, stress, frequency."""

    name = "calculix"
    options_type = CalculixOptions

    def __init__(self, options: CalculixOptions, context: SolverContext) -> None:
        super().__init__(options, context)
        self._deck = TemplatedDeck(options.deck, context)
        self._options = options
        self._processes = [name for name in context.varying if name != "t"]
        draft = Outline(self._deck.unfilled)
        if not _OUTLINE_VARIES.search(draft.text):  # or else it is checked later, though still before ccx starts
            self._requests(draft)
        revised = any(
            differs_from_plain_reading(each, draft, self.history, options.allow_elements)
            for each in options.outputs.values()
        )
        self._case = Case(context)
        self._case.add(options.files, "solver.files", templated=False)
        self._case.drop_old_outputs([f"{_JOB}.dat", f"{_JOB}.frd"])
        self._steps = Steps([[options.program, _JOB]], options.env, "solver.program", self._case, context)
        self._amplitudes = processes_named(draft, self._processes) if self.history else []
        self.reads = self._deck.reads | self._steps.reads | frozenset(self._amplitudes)
        self.outputs = tuple(options.outputs)
        self.fingerprint = fingerprint(
            self._deck.identity(),
            self._case.identity(),
            self._steps.identity(),
            sorted(options.outputs.items()),
            [self._options.allow_warnings, self._histories],
            *["checked outputs"] * revised,  # stored runs that took ccx's number as it stood are not replayed
        )

    def _solve(self, run: RunFolder, values: Mapping[str, Any], nodes: Array | None) -> dict[str, Reading]:
        outline = Outline(self._deck.filled(values))
        requests = self._requests(outline)
        if amplitudes := processes_named(outline, self._amplitudes):
            outline = Outline(outline.with_cards(amplitude_cards(amplitudes, values), {}))
            requests = self._requests(outline)
        listed, outputs, numbers = list(requests.values()), {}, count(2)
        self._case.write(run.path, values)

        def solve(deck: str, allowed_warnings: list[str]) -> list[PrintedTable]:
            (run.path / f"{_JOB}.inp").write_bytes(deck.encode())
            return run_job(run, _JOB, lambda: self._steps.execute(run, values), allowed_warnings)

        def solve_another(deck: str) -> Solved:
            """The first job's files make way for it. Any warning that matters was drawn by the first."""
            first, this = f"{_JOB}_1", f"{_JOB}_{next(numbers)}"
            _rename(run.path, _JOB, first)
            blocks = solve(deck, ["*WARNING"])
            _rename(run.path, _JOB, this)
            _rename(run.path, first, _JOB)
            return blocks, run.path / this

        jobs: list[Solved] = [(solve(deck_with(listed, outline), self._options.allow_warnings), run.path / _JOB)]
        if any(request.thinned for request in listed):
            # TIME POINTS also make increments end at them, which may be what catches a load's peak. So both count.
            jobs.append(solve_another(deck_with(listed, outline, time_points=False)))
        for name, request in requests.items():
            if request.at_a_clamped_beam and version_of(run) < _SOUND_BEAM_REACTIONS:
                raise StudyError(
                    f"solver.outputs.{name}: this version of ccx gives a wrong reaction at the clamped end of a beam. "
                    "Use CalculiX 2.23 or later, and name it under solver.program."
                )
            try:
                outputs[name] = read_output(request, jobs if request.thinned else jobs[:1], solve_another, nodes)
            except ValueError as error:
                raise RunFailed(f"output '{name}': {error}") from None
        return outputs

    def _requests(self, outline: Outline) -> dict[str, Request]:
        requests = {
            name: request_of(number, name, options, outline, self.history, self._options.allow_elements)
            for number, (name, options) in enumerate(self._options.outputs.items(), 1)
        }
        check_amplitudes(outline, self._processes, requests.values())
        return requests


def _rename(folder: Path, job: str, to: str) -> None:
    for suffix in (".inp", ".dat", ".frd", ".sti", ".mas"):
        with suppress(FileNotFoundError):
            (folder / (job + suffix)).replace(folder / (to + suffix))


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Calculix]
