"""A user's deck and the files that it includes, joined into one for each run."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from tdrcouple.plugin import SolverContext, StudyError
from tdrcouple_adapters.command.number_text import MOST_CHARACTERS, read_number, write_number
from tdrcouple_adapters.command.templates import Template, has_placeholders, read_template

MOST_INCLUDES = 10_000
_DEEPEST_NESTING = 20

_INCLUDE = re.compile(r"^[ \t]*\*[ \t]*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*=(.*)", re.IGNORECASE | re.MULTILINE)
_LONG_ENTRY = re.compile(rf"(?<![^\s,])[-+.\deEdD]{{{MOST_CHARACTERS + 1},}}(?![^\s,])")


class Deck:
    def __init__(self, name: str, context: SolverContext) -> None:
        self._name = name
        self._folder = (context.folder / name).parent  # as for ccx, where every *INCLUDE starts
        self._inputs = context.inputs
        self._includes = 0
        self._main = Template(
            read_template(context.folder / name, "solver.deck"), f"solver.deck: {name}", context.inputs
        )
        self._included: dict[str, Template] = {}
        self._hold_includes(self._main, ())
        self.reads = self._main.reads.union(*(each.reads for each in self._included.values()))

    def identity(self) -> list[Any]:
        return [self._main.text, sorted((name, each.text) for name, each in self._included.items())]

    def unfilled(self) -> str:
        return self._joined(self._main, lambda template: template.text)

    def filled(self, values: Mapping[str, Any]) -> str:
        return _LONG_ENTRY.sub(_shortened, self._joined(self._main, lambda template: template.render(values)))

    def _joined(self, template: Template, text_of: Callable[[Template], str]) -> str:
        def contents(line: re.Match[str]) -> str:
            included = self._included.get(_file_name(line))
            return self._joined(included, text_of).removesuffix("\n") if included else line[0]

        return _INCLUDE.sub(contents, text_of(template))

    def _hold_includes(self, template: Template, within: tuple[str, ...]) -> None:
        for name in map(_file_name, _INCLUDE.finditer(template.text)):
            key = f"solver.deck: an *INCLUDE in {within[-1] if within else self._name}"
            self._includes += 1
            if name in within:
                raise StudyError(f"{key} leads back to {name}. Remove it.")
            if len(within) >= _DEEPEST_NESTING or self._includes > MOST_INCLUDES:
                raise StudyError(f"{key} passes {_DEEPEST_NESTING} levels or {MOST_INCLUDES:,} files. Join some.")
            if has_placeholders(name):
                raise StudyError(f"{key} has a placeholder in its name. Put each choice in an {{% if %}} block.")
            if name not in self._included:
                text = read_template(self._folder / name, key)
                self._included[name] = Template(text, f"solver.deck: {name}", self._inputs)
            self._hold_includes(self._included[name], (*within, name))


def _file_name(line: re.Match[str]) -> str:
    return line[1].strip(' \t,"').replace("\\", "/")


def _shortened(entry: re.Match[str]) -> str:
    """ccx would read 1.234567890123456e-05 as 1.23, without a word."""
    with suppress(ValueError):
        return write_number(read_number(entry[0]))
    return entry[0]
