"""Finding an output in what a run left behind."""

import re

import numpy as np

from tdrcouple.plugin import Array, RunFailed, StudyError, Table
from tdrcouple_adapters.command.case import inside_run
from tdrcouple_adapters.command.fields import REDUCTIONS, component_of, read_field
from tdrcouple_adapters.command.history import on_nodes
from tdrcouple_adapters.command.json_text import json_document, json_numbers
from tdrcouple_adapters.command.number_text import read_number
from tdrcouple_adapters.command.options import OutputOptions
from tdrcouple_adapters.command.results import Results

_NO_VALUE = 1e300  # what OpenFOAM writes for a probe outside the mesh
_EXPONENT = re.compile(r"[edq][+-]?\d+|[+-]\d{3}(?![\d.])", re.IGNORECASE)
_DECIMAL = re.compile(r"\s*[+-]?\d*\.\d*")
_TIME_NAME = re.compile("t|times?", re.IGNORECASE)
_NOT_A_NUMBER = re.compile(r"(?<![\w.])(?:nan|inf(?:inity)?)(?![\w.])|(?<!\*)\*{4,24}(?!\*)", re.IGNORECASE)
_A_NUMBER = "7.777777E+77"


class Output:
    def __init__(self, name: str, options: OutputOptions, history: bool) -> None:
        key = f"solver.outputs.{name}"
        self._name, self._options, self._is_history = name, options, history
        self.file = None if options.file is None else inside_run(options.file, f"{key}.file")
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

    def read(self, results: Results, nodes: Array | None) -> Array:
        """A number, or given the `nodes` of a history, its value at each."""
        try:
            if nodes is None:
                return REDUCTIONS[self._options.reduce or "last"](_checked(self._values(results)))
            times, values = self._history(results)
            if times is None and len(values) != len(nodes):
                raise ValueError(f"it has {len(values)} values for {len(nodes)} times; say where its times are")
            if times is not None and len(times) != len(values):
                raise ValueError(f"it has {len(values)} values for its {len(times)} times")
            return on_nodes(nodes, nodes if times is None else _checked(times), _checked(values))
        except (ValueError, StudyError) as error:
            raise RunFailed(f"output '{self._name}' in {self.file or 'standard output'}: {error}") from None

    def _values(self, results: Results) -> Array:
        options = self._options
        if options.field is not None:
            return component_of(read_field(results.file(str(self.file)), options.field), options.component)
        if options.json_path is not None:
            values = json_numbers(json_document(self._data(results)), options.json_path)
            if len(values) > 1 and not options.reduce:
                raise ValueError(f"'{options.json_path}' is a list; add a position to the path, or set reduce")
            return values
        if options.csv is not None:
            return Table(self._data(results), "the table").column(options.csv)
        matches = self._matches(results)
        needed = {None: matches[-1:], "last": matches[-1:], "first": matches[:1]}.get(options.reduce, matches)
        return np.array([_number_in(match, 1) for match in needed])

    def _history(self, results: Results) -> tuple[Array | None, Array]:
        options = self._options
        if options.regex is not None:
            times, values = np.array([[_number_in(each, 1), _number_in(each, 2)] for each in self._matches(results)]).T
            return times, values
        if options.csv is not None:
            table = Table(self._data(results), "the table")
            time = options.time or table.time_column()
            return (table.column(time) if time else None), table.column(options.csv)
        document = json_document(self._data(results))
        time = options.time or next(filter(_TIME_NAME.fullmatch, document if isinstance(document, dict) else ()), None)
        return (json_numbers(document, str(time)) if time else None), json_numbers(document, str(options.json_path))

    def _data(self, results: Results) -> str:
        return results.text(self.file) if self.file else results.run.stdout(last_step=True)

    def _matches(self, results: Results) -> list[re.Match[str]]:
        text = results.text(self.file)
        matches = list(self._pattern.finditer(text))
        if not matches:
            raise ValueError(f"nothing matches {self._pattern.pattern}")
        if self._options.reduce != "first":
            only_last = self._options.reduce in (None, "last") and not self._is_history
            self._refuse_skipped_values(text, matches[-1].end() if only_last else 0)
        return matches

    def _refuse_skipped_values(self, text: str, start: int) -> None:
        """A group such as ([-.0-9E]+) passes over NaN or ******, and an earlier iteration would be the answer."""
        for stand_in in (_A_NUMBER, _A_NUMBER.lower()) if _NOT_A_NUMBER.search(text, start) else ():
            mended = text[:start] + _NOT_A_NUMBER.sub(stand_in, text[start:])
            for match in self._pattern.finditer(mended, start):
                value = (match[1 + self._is_history] or "").strip(" +-")
                if len(value) > len("7.7777") and stand_in.startswith(value):
                    raise ValueError("NaN, infinity or ****** stands in place of one of its numbers")


def _checked(values: Array) -> Array:
    if not len(values):
        raise ValueError("it has no values")
    for value in values[~(np.abs(values) < _NO_VALUE)][:1]:
        raise ValueError(f"{value:g} is a solver's mark for a missing value")
    return values


def _number_in(match: re.Match[str], group: int) -> float:
    """A group such as ([-.0-9E]+) stops short of Fortran's exponents, and the number must not."""
    text = match[group] or ""
    if _DECIMAL.fullmatch(text) and (exponent := _EXPONENT.match(match.string, match.end(group))):
        text += exponent[0]
    return read_number(text)
