"""AeroDyn airfoil and blade files. From version 15, a line with its length and label announces each table."""

import re

from tdrcouple.plugin import StudyError, Table

_ROW = re.compile(r"[-+.0-9]+( [-+.0-9eE]+)+")


def value_of(text: str, label: str) -> str | None:
    """What stands before the first use of a label, or None where the file has no such line."""
    found = _line_of(text, label)
    return found[1] if found else None


def polar(text: str, source: str) -> Table | None:
    """The first table of an airfoil file, or None if the text is no such file."""
    if value_of(text, "NumAlf"):
        return table_after(text, "NumAlf", source)
    if not (tables := value_of(text, "Number of airfoil tables")):
        return None
    if tables != "1":
        raise StudyError(f"{source} has {tables} tables in the format before AeroDyn 15. Keep one.")
    lines = [line if line != "EOT" else "" for line in _plain_lines(text)]
    start = next((number for number, line in enumerate(lines) if _ROW.fullmatch(line)), len(lines))
    return Table("\n" * start + "\n".join(lines[start:]), source)


def table_after(text: str, label: str, source: str, headers: int = 0) -> Table:
    """The rows that the label announces. Other lines are blanked, so that errors give true line numbers."""
    found = _line_of(text, label)
    if not (found and re.fullmatch(r"[0-9]{1,9}", found[1])):
        raise StudyError(f"{source}: {label} must be a whole number, the count of the rows that follow it.")
    start = text.count("\n", 0, found.end()) + 1
    lines = _plain_lines(text)
    wanted = [number for number in range(start, len(lines)) if lines[number]][: headers + int(found[1])]
    if len(wanted) < headers + int(found[1]):
        raise StudyError(f"{source}: {label} is {found[1]}, but fewer rows follow. Correct it, or restore the rows.")
    if wanted and _ROW.fullmatch([*lines, ""][wanted[-1] + 1]):
        raise StudyError(f"{source}: {label} is {found[1]}, but more rows follow. Correct it.")
    kept = set(wanted)
    table = Table("\n".join(line if number in kept else "" for number, line in enumerate(lines)), source)
    if len(table) != int(found[1]):
        raise StudyError(f"{source}: the {found[1]} rows after {label} must each hold as many numbers. Correct them.")
    return table


def _plain_lines(text: str) -> list[str]:
    return [" ".join(re.split("[!#%]", line)[0].replace(",", " ").split()) for line in text.split("\n")]


def _line_of(text: str, label: str) -> re.Match[str] | None:
    return re.search(rf'^[ \t]*(@?"[^"\n]*"|[^\s!#%"]+)[ \t]+{label}\b', text, re.MULTILINE | re.IGNORECASE)
