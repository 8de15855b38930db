"""A method's details, which may be anything that JSON holds, laid out as tables of text."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tdrcouple.report import wording
from tdrcouple.report.record import Record

_MOST_ROWS = 60
_MOST_IN_A_CELL = 12
_MOST_TABLES = 40
_REST = "more in result.json"


@dataclass(frozen=True)
class Block:
    heading: str
    columns: list[str]
    """Empty for a table of names and values."""
    rows: list[list[str]]
    note: str = ""


def detail_blocks(record: Record) -> list[Block]:
    details = {key: value for key, value in record.details.items() if key != "selection"}
    blocks = list(_Layout(record).blocks([], details))
    if len(blocks) > _MOST_TABLES:
        blocks[_MOST_TABLES:] = [Block("", [], [], f"… and {len(blocks) - _MOST_TABLES:,} tables {_REST}")]
    return blocks


def shown(value: Any) -> str:
    """Any value on one line."""
    if isinstance(value, Mapping):
        return _listed([f"{key} = {_inner(item)}" for key, item in value.items()])
    if isinstance(value, tuple):
        return _listed(list(map(_inner, value[: _MOST_IN_A_CELL + 1])), len(value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return wording.number(value, ".5g") if value is None or isinstance(value, float) else str(value)


class _Layout:
    def __init__(self, record: Record) -> None:
        self._record = record
        study = record.reproduce.get("study", {})
        self._users_names = {*study.get("inputs", ()), *study.get("failure", ()), *record.modes}

    def blocks(self, path: list[str], table: Mapping[str, Any]) -> Iterator[Block]:
        """The single values, then those with one number a reported time, then each table within."""
        times = self._record.times
        by_time = {key: value for key, value in table.items() if len(times) > 1 and _is_series(value, len(times))}
        nested = {
            key: value for key, value in table.items() if value and (isinstance(value, Mapping) or _is_rows(value))
        }
        rest = {key: value for key, value in table.items() if key not in by_time and key not in nested}
        if rest:
            yield _cut(
                ": ".join(path) or "summary", [], [[self._words(key), shown(value)] for key, value in rest.items()]
            )
        if by_time:
            rows = [[f"{t:.10g}", *map(shown, row)] for t, *row in zip(times, *by_time.values(), strict=True)]
            yield _cut(
                ": ".join([*path, "by time"]), [wording.time_heading(self._record), *map(self._words, by_time)], rows
            )
        for key, value in nested.items():
            inner = [*path, self._words(key)]
            if isinstance(value, Mapping):
                yield from self.blocks(inner, value)
            else:
                flat = [dict(self._flattened(row)) for row in value]
                columns = list(dict.fromkeys(name for row in flat for name in row))
                yield _cut(": ".join(inner), columns, [[shown(row.get(name)) for name in columns] for row in flat])

    def _flattened(self, row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in row.items():
            if isinstance(value, Mapping):
                yield from ((f"{self._words(key)}: {name}", item) for name, item in value.items())
            else:
                yield self._words(key), value

    def _words(self, key: str) -> str:
        return key if key in self._users_names else key.replace("_", " ")


def _is_series(value: Any, length: int) -> bool:
    return isinstance(value, tuple) and len(value) == length and all(isinstance(x, float | int | None) for x in value)


def _is_rows(value: Any) -> bool:
    return isinstance(value, tuple) and all(isinstance(row, Mapping) for row in value)


def _cut(heading: str, columns: list[str], rows: list[list[str]]) -> Block:
    note = f"… and {len(rows) - _MOST_ROWS:,} {_REST}" if len(rows) > _MOST_ROWS else ""
    return Block(heading, columns, rows[:_MOST_ROWS], note)


def _inner(value: Any) -> str:
    return f"({shown(value)})" if isinstance(value, Mapping | tuple) else shown(value)


def _listed(items: list[str], count: int = 0) -> str:
    more = max(count, len(items)) - _MOST_IN_A_CELL
    return ", ".join(items[:_MOST_IN_A_CELL]) + (f" … and {more:,} {_REST}" if more > 0 else "") or "none"
