"""Text with placeholders: checked before any run, and filled in for each."""

import traceback
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from tdrcouple.plugin import RunFailed, StudyError, read_text, suggest


def has_placeholders(text: str) -> bool:
    return "{{" in text or "{%" in text


def read_template(file: Path, key: str) -> str:
    """Text pasted from a web page has no-break spaces, which no solver takes for spaces."""
    return read_text(file, key).replace("\N{NO-BREAK SPACE}", " ")


class History(tuple[float, ...]):
    """An input over time. As a plain tuple, `F * 2` would repeat it and not scale it."""

    def _refuse(self, other: Any) -> Any:
        raise TypeError("a history cannot be computed with whole; loop over it, as in 'for time, f in zip(t, F)'")

    __add__ = __radd__ = __mul__ = __rmul__ = __sub__ = __truediv__ = _refuse


class Template:
    """`where` names the study key or the file in errors. Only the text is pickled, and compiled once a process."""

    def __init__(self, text: str, where: str, inputs: Collection[str]) -> None:
        self.text = text
        self._where = where
        self._plain = not has_placeholders(text)
        self.reads = frozenset() if self._plain else self._checked_names(inputs)

    def render(self, values: Mapping[str, Any]) -> str:
        if self._plain:
            return self.text
        from tdrcouple_adapters.program.sandbox import FUNCTIONS, compiled

        try:
            return compiled(self.text).render(FUNCTIONS | {name: values[name] for name in self.reads})
        except Exception as error:
            frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename == "<template>"]
            message = f"{self._at(frames[-1].lineno if frames else None)}: {error}"
            if isinstance(error, ArithmeticError | ValueError):  # other inputs may do better
                raise RunFailed(message) from None
            raise StudyError(f"{message}.") from None

    def _checked_names(self, inputs: Collection[str]) -> frozenset[str]:
        from jinja2 import TemplateSyntaxError

        from tdrcouple_adapters.program.sandbox import FUNCTIONS, compiled, names_in

        try:
            used, assigned = names_in(self.text)
            compiled(self.text)
        except TemplateSyntaxError as error:
            raise StudyError(
                f"{self._at(error.lineno)}: {str(error.message).rstrip('.')}. Mend the placeholder, or put "
                "text that is none between {% raw %} and {% endraw %}."
            ) from None
        except (RecursionError, SyntaxError):
            raise StudyError(f"{self._where}: its placeholders are nested too deeply. Simplify them.") from None
        for name in sorted(used.keys() - {*inputs, *FUNCTIONS, *assigned}, key=used.__getitem__):
            raise StudyError(f"{self._at(used[name])}: '{name}' is not an input. {suggest(name, inputs)}")
        return frozenset(used.keys() & set(inputs))

    def _at(self, line: int | None) -> str:
        return f"{self._where}, line {line}" if line and "\n" in self.text else self._where
