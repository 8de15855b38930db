"""A parameter of an input: a number, a formula, a table or a function, of time and of other random inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.problem.window import TimeWindow

CHECKED_TIMES = 4097  # as fine as the search for events, and still under a millisecond


@dataclass(frozen=True)
class Parameter:
    key: str
    """Where it stands in the study, for errors."""
    window: TimeWindow
    function: Callable[[Any], Any]
    """Its value at `t`, with any parents at their medians."""
    varies: bool = False
    corners: tuple[float, ...] = ()
    """The times at which a table changes its slope; from `Scope.of_time`, also a formula's short events."""
    parents: frozenset[str] = frozenset()
    """The random inputs that it reads."""
    formula: Callable[[Mapping[str, Any]], Array] | None = None
    """Its value from the parents' values and `t`, if it has parents."""

    def __call__(self, t: Any, inputs: Mapping[str, Array] | None = None) -> Array:
        """The values at `t`; a single value if they do not vary. Without `inputs`, parents are at their medians."""
        if self.formula is None or inputs is None:
            return np.asarray(self.function(t), dtype=float)
        return self.formula({name: inputs[name] for name in self.parents} | {"t": t})

    @property
    def fixed(self) -> bool:
        return not (self.parents or self.varies)

    def nodes(self, count: int = CHECKED_TIMES, end: float | None = None) -> Array:
        """So many even times, until `end` or throughout the window, and the corners between them."""
        start, end = self.window.start, self.window.end if end is None else end
        return np.union1d(np.linspace(start, end, count), np.clip(self.corners, start, end))

    def restricted(self, holds: Callable[[Array], Array], what: str) -> "Parameter":
        """Refuse values of which `holds` is false at any time. A random parameter is undefined (NaN) there instead."""
        if formula := self.formula:
            return replace(self, formula=lambda inputs: np.where(holds(values := formula(inputs)), values, np.nan))
        times = self.nodes()
        try:
            values = np.broadcast_to(self(times), times.shape)
        except (TypeError, ValueError) as error:
            raise StudyError(f"{self.key}: the function must take an array of times ({error}).") from None
        for index in np.flatnonzero(~(np.isfinite(values) & holds(values)))[:1]:
            when = f" at t = {times[index]:g}" if self.varies else ""
            raise StudyError(f"{self.key}: it must be {what}; found {values[index]:g}{when}.")
        return self

    def positive(self, advice: str = "") -> "Parameter":
        """A factor on the scatter. It may vanish at some times, or for some values of its parents, but not always."""
        if self.fixed:
            return self.restricted(lambda values: values > 0, f"above zero{advice}")
        return self.restricted(lambda values: values >= 0, "zero or more")
