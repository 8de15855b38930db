"""What a finished run left in its folder."""

import re
from collections.abc import Collection
from pathlib import Path

from tdrcouple.plugin import RunFailed, StudyError, read_text
from tdrcouple_adapters.command.process import RunFolder


class Results:
    """Files that the solver wrote. One that was there before, and is unchanged, does not count."""

    def __init__(self, run: RunFolder, placed: Collection[tuple[Path, int]]) -> None:
        self.run = run
        self._placed = placed
        self._texts: dict[str | None, str] = {}

    def file(self, name: str) -> Path:
        """Of several that match, the last; numbers in their names are compared as numbers."""
        exact = self.run.path / name
        found = [exact] if exact.exists() else self.run.path.glob(name)
        written = [each for each in found if each.is_file() and (each, each.stat().st_mtime_ns) not in self._placed]
        if not written:
            raise RunFailed(f"the solver did not write {name}")
        return max(written, key=_natural_order)

    def text(self, name: str | None) -> str:
        """A file's text, or without a name the standard output."""
        if name not in self._texts:
            self._texts[name] = self.run.stdout() if name is None else _any_text(self.file(name))
        return self._texts[name]


def _any_text(file: Path) -> str:
    try:
        return read_text(file)
    except StudyError:  # a listing may hold stray binary bytes
        return file.read_text("latin-1")


def _natural_order(path: Path) -> list[float | str]:
    parts = re.split(r"(\d+(?:\.\d+)?(?:e[+-]?\d+)?)", str(path))
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
