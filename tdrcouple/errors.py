"""The errors that a user sees. Each message names what was found and what would work."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_MOST_CHOICES_SHOWN = 25  # a few lines of a terminal


class TdrcoupleError(Exception):
    """Base of the errors that are shown without a traceback."""

    exit_status = 1


class StudyError(TdrcoupleError):
    """The study, a file that it names, or an argument is wrong."""

    exit_status = 2


class UnsuitableMethod(StudyError):
    """The problem lies outside the method's assumptions."""


class SolverError(TdrcoupleError):
    """The solver could not be made to work. Raised by an adapter, it ends the study."""


class StoreError(TdrcoupleError):
    """The store of runs cannot be read or written."""


class BudgetExhausted(TdrcoupleError):
    """A batch needs more calls than the budget has left. None of its new runs was started."""

    exit_status = 3


class RunFailed(TdrcoupleError):
    """One solver run gave no usable answer. Raised by an adapter; the study goes on."""

    def __init__(self, reason: str, command: str = "", log: str = "", folder: str = "") -> None:
        super().__init__(reason, command, log, folder)
        self.reason = reason
        self.command = command
        self.log = log
        self.folder = folder

    def __str__(self) -> str:
        return self.reason


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised again by a method with its best `Estimate` so far. `run` writes that, and then stops."""

    def __init__(self, estimate: Any) -> None:
        super().__init__()
        self.estimate = estimate
        self.result: Any = None


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a wrong name, or else lists the choices."""
    known = sorted(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if close := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not known:
        return "There are none to choose from."
    more = ", ..." if len(known) > _MOST_CHOICES_SHOWN else ""
    return f"Choose from: {', '.join(known[:_MOST_CHOICES_SHOWN])}{more}."
