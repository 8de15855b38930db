"""Finding an output in what a run left behind."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tdrcouple.plugin import Array, Options, RunFailed, StudyError, Table
from tdrcouple_adapters.command.cut_lines import is_cut
from tdrcouple_adapters.command.json_text import json_documents, json_numbers, json_value
from tdrcouple_adapters.command.run_files import RunFiles
from tdrcouple_adapters.command.stages import Stage, are_numbered_alike, in_time_order, without_overlap
from tdrcouple_adapters.common.components import Reading, component_of, reduced
from tdrcouple_adapters.common.meshio_files import read_field
from tdrcouple_adapters.common.number_text import read_number
from tdrcouple_adapters.program.case import inside_run
from tdrcouple_adapters.program.histories import on_nodes

_NO_VALUE = 1e300  # what OpenFOAM writes for a probe outside the mesh
_EXPONENT = re.compile(r"[edq][+-]?\d+|[+-]\d{3}(?![\d.])", re.IGNORECASE)
_DECIMAL = re.compile(r"\s*[+-]?\d*\.\d*")
_TIME_NAME = re.compile("t|times?", re.IGNORECASE)
_NOT_A_NUMBER = re.compile(r"(?<![\w.])(?:nan|inf(?:inity)?)(?![\w.])|(?<!\*)\*{4,24}(?!\*)", re.IGNORECASE)
_TIME_HEADING = re.compile(r"^#?[ \t]*(?:t|time)(?:[,;\t]| +[^\s=:\d]| *$)", re.IGNORECASE | re.MULTILINE)
_LINES_COMPARED = 20  # enough to tell a fixed format from a free one
_CUT = "its last line is cut short, so the solver did not finish writing"
_A_NUMBER = "7.777777E+77"  # stands in for NaN, and is in no real log


Reduction = Literal["last", "first", "max", "min", "max_abs", "mean", "sum"]


class OutputSource(Options):
    file: str | None = None
    """A path in the run's folder, which may hold `*`. The default is standard output."""
    regex: str | None = None
    """Its first group is the number. For a history, its two groups are the time and the number."""
    json_path: str | None = Field(None, alias="json")
    """Keys and list positions, joined by dots."""
    csv: str | int | None = None
    """A column: its name, or its number from 1."""
    field: str | None = None
    """A field of any file that meshio reads."""
    component: Literal["x", "y", "z", "magnitude", "mises"] | int | None = None
    """Of a field. A number counts from 1."""
    reduce: Reduction | None = None
    """How many values become one. The default is `last`; a field or a JSON list has none."""
    stages: Literal["all", "last"] | None = None
    """Of the files that a `*` matches: every value of each, or only the last by name. By default, in time order."""
    time: str | int | None = None
    """For a history, the CSV column or JSON path of the times."""

    @model_validator(mode="after")
    def _one_way_to_read(self) -> Self:
        if [self.regex, self.json_path, self.csv, self.field].count(None) != 3:
            raise ValueError("give exactly one of regex, json, csv and field")
        if self.field is not None and not (self.file and self.reduce):
            raise ValueError('a field needs a file and a reduction, as in file = "result.vtu", reduce = "max"')
        if self.field is None and self.component is not None:
            raise ValueError("only a field has a component. Remove it")
        if any(isinstance(each, int) and each < 1 for each in (self.csv, self.component, self.time)):
            raise ValueError("columns and components are counted from 1")
        return self


class OutputReader:
    def __init__(self, name: str, options: OutputSource, history: bool) -> None:
        key = f"solver.outputs.{name}"
        self._name, self._options, self._is_history = name, options, history
        self.file = None if options.file is None else inside_run(options.file, f"{key}.file")
        self._only_last = not history and options.reduce in (None, "last")
        if history and (options.reduce or options.field):
            raise StudyError(f"{key}: a history is read whole, by regex, json or csv. Remove reduce and field.")
        if options.time is not None and (not history or options.regex is not None):
            raise StudyError(f"{key}.time: only a history read by csv or json takes this key. Remove it.")
        if options.regex is not None:
            try:
                self._pattern = re.compile(options.regex, re.MULTILINE)
            except (re.error, RecursionError, OverflowError) as error:
                raise StudyError(f"{key}.regex: {error}. Mend it, and write it in 'single quotes'.") from None
            if self._pattern.groups < 1 + history:
                wanted = "the time and the number each" if history else "the number"
                raise StudyError(f"{key}.regex: put {wanted} in a group, as in (\\S+).")

    def read(self, results: RunFiles, nodes: Array | None) -> Reading:
        """A number, or given the `nodes` of a history, its value at each."""
        try:
            stages = self._stages(results)
            values = _checked(np.concatenate([each.values for each in stages]))
            if nodes is None:
                return reduced(values, self._options.reduce or "last")
            times = [each.times for each in stages if each.times is not None]
            if len(times) == len(stages):
                return Reading(on_nodes(nodes, _checked(np.concatenate(times)), values))
            if len(values) != len(nodes):
                raise ValueError(f"it has {len(values)} values for {len(nodes)} times; say where its times are")
            return Reading(on_nodes(nodes, nodes, values))
        except (ValueError, StudyError) as error:
            raise RunFailed(f"output '{self._name}' in {self.file or 'standard output'}: {error}") from None

    def _stages(self, results: RunFiles) -> list[Stage]:
        """What the output's files hold, in time order."""
        options = self._options
        files = results.files(self.file) if self.file else []
        for file in () if options.stages else files:
            if (twin := results.twin_of(file)) and twin not in files:
                raise ValueError(f"{twin} lies beside it, as after a second start. Name that file, or set stages")
        if len(files) < 2 or options.stages == "last":
            return [self._stage(results, files[-1] if files else None, timed=self._is_history)]
        if options.field and options.reduce in ("mean", "sum") and not options.stages:
            raise ValueError(
                f'{len(files)} files match. Set stages = "last" for the {options.reduce} in the last of them, '
                'or stages = "all" if they are parts of one mesh'
            )
        stages = []
        for file in files:
            try:
                stages.append(self._stage(results, file, timed=True))
            except (ValueError, StudyError) as error:
                if not self._only_last or file == files[-1] or not _is_another_log(file, files[-1], error):
                    raise ValueError(f"{file}: {error}") from None
        ordered = self._is_history or self._only_last or options.reduce == "first"
        stages = in_time_order(stages, needs_order=ordered and not options.stages)
        results.had_several |= stages[-1].file != files[-1]
        return stages if options.stages or self._only_last else without_overlap(stages)

    def _stage(self, results: RunFiles, file: Path | None, timed: bool) -> Stage:
        """With `timed`, the values come with their times if the file has any."""
        options, times = self._options, None
        if options.field is not None:
            values = component_of(read_field(results.run.path / str(file), options.field), options.component)
        elif options.regex is not None:
            times, values = self._by_regex(results.text(file), timed)
        else:
            text = results.text(file) if file else results.run.stdout(last_step=True)
            times, values = self._from_table(text, timed) if options.csv else self._from_json(text, timed, results)
        if not len(values):
            raise ValueError("it has no values")
        if times is not None and len(times) != len(values):
            if self._is_history:
                raise ValueError(f"it has {len(values)} values for its {len(times)} times")
            times = None
        return Stage(file or Path(), values, times)

    def _from_table(self, text: str, timed: bool) -> tuple[Array | None, Array]:
        table = Table(text, "the table")
        values = table.column(self._options.csv or 1)
        *whole, last = text.rsplit("\n", _LINES_COMPARED)[-min(len(table), _LINES_COMPARED) :]
        if is_cut(last, whole):
            raise ValueError(_CUT)
        time = timed and (self._options.time or table.time_column())
        if time and (self._is_history or table.holds_numbers(time)):
            return table.column(time), values
        return None, values

    def _from_json(self, text: str, timed: bool, results: RunFiles) -> tuple[Array | None, Array]:
        path, documents = str(self._options.json_path), json_documents(text)
        holding = [documents[-1]]
        if not (self._only_last or self._options.stages == "last"):  # a solver may print a document for each step
            holding = [*(each for each in documents[:-1] if _holds(each, path)), *holding]
        parts = [json_numbers(each, path) for each in holding]
        if len(parts[-1]) > 1 and not (self._is_history or self._options.reduce):
            raise ValueError(f"'{path}' is a list; add a position to the path, or set reduce")
        if self._is_history and len(parts[-1]) > 1:  # which must cover the whole time by itself
            holding, parts = holding[-1:], parts[-1:]
        if len(parts) > 1 and max(map(len, parts)) > 1 and not self._options.stages:
            raise ValueError(f"""{len(parts)} documents hold a list '{path}'. Set stages = "all" or "last\"""")
        results.had_several |= len(parts) > 1
        names = holding[-1] if isinstance(holding[-1], dict) else ()
        if time := timed and (self._options.time or next(filter(_TIME_NAME.fullmatch, names), None)):
            with suppress(*(() if self._is_history else (ValueError,))):
                return np.concatenate([json_numbers(each, str(time)) for each in holding]), np.concatenate(parts)
        return None, np.concatenate(parts)

    def _by_regex(self, text: str, timed: bool) -> tuple[Array | None, Array]:
        matches = list(self._pattern.finditer(text))
        if not matches:
            raise ValueError(f"nothing matches {self._pattern.pattern}")
        if self._options.reduce == "first":
            matches = matches[:1]
        else:
            self._refuse_skipped_values(text, matches[-1].end() if self._only_last else 0)
            _refuse_a_cut_line(text, matches[-_LINES_COMPARED:])
        if self._is_history:
            times, values = np.array([[_number_in(each, 1), _number_in(each, 2)] for each in matches]).T
            return times, values
        matches = matches[-1:] if self._only_last else matches
        values = np.array([_number_in(each, 1) for each in matches])
        if timed and _TIME_HEADING.search(text, 0, matches[0].start(1)):  # rows of a table that begin with their time
            with suppress(ValueError):
                cells = (re.split(r"[\s,;]", _line_at(text, each.start(1)).strip())[0] for each in matches)
                return np.array(list(map(read_number, cells))), values
        return None, values

    def _refuse_skipped_values(self, text: str, start: int) -> None:
        """A group such as ([-.0-9E]+) passes over NaN or ******, and an earlier iteration would be the answer."""
        for stand_in in (_A_NUMBER, _A_NUMBER.lower()) if _NOT_A_NUMBER.search(text, start) else ():
            mended = text[:start] + _NOT_A_NUMBER.sub(stand_in, text[start:])
            for match in self._pattern.finditer(mended, start):
                value = (match[1 + self._is_history] or "").strip(" +-")
                if len(value) > len("7.7777") and stand_in.startswith(value):
                    raise ValueError("NaN, infinity or ****** stands in place of one of its numbers")


def _is_another_log(file: Path, last: Path, error: Exception) -> bool:
    """Whether a file without the value can be passed over: it is numbered before the last, or never had the value."""
    return are_numbered_alike(file, last) or str(error).startswith("nothing matches")


def _holds(document: Any, path: str) -> bool:
    try:
        json_value(document, path)
    except ValueError:
        return False
    return True


def _line_at(text: str, place: int) -> str:
    end = text.find("\n", place)
    return text[text.rfind("\n", 0, place) + 1 : end if end >= 0 else None]


def _refuse_a_cut_line(text: str, matches: list[re.Match[str]]) -> None:
    start = text.rfind("\n") + 1
    whole = [_line_at(text, each.end(each.lastindex or 0)) for each in matches if each.end() < start]
    if is_cut(text[start:], whole):
        raise ValueError(_CUT)


def _checked(values: Array) -> Array:
    for value in values[~(np.abs(values) < _NO_VALUE)][:1]:
        raise ValueError(f"{value:g} is a solver's mark for a missing value")
    return values


def _number_in(match: re.Match[str], group: int) -> float:
    """A group such as ([-.0-9E]+) stops short of Fortran's exponents, and the number must not."""
    text = match[group] or ""
    if _DECIMAL.fullmatch(text) and (exponent := _EXPONENT.match(match.string, match.end(group))):
        text += exponent[0]
    return read_number(text)
