"""Adapters whose solver takes one point at a time."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np

from tdrcouple.plugin import Adapter, Array, StudyError, WithFields
from tdrcouple_adapters.common.components import Reading


class RunByRun(Adapter):
    """Takes a batch apart into runs, and joins their outputs."""

    @abstractmethod
    def _run(self, point: Mapping[str, Any]) -> Mapping[str, Any]:
        """The outputs at one of `points_of`, each a plain value or a Reading."""

    def evaluate(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        runs = [self._run(point) for point in points_of(inputs, self.history)]
        read = {
            name: [run[name] if isinstance(run[name], Reading) else Reading(run[name]) for run in runs]
            for name in self.outputs
        }
        return WithFields(
            {name: np.array([each.value for each in column]) for name, column in read.items()},
            {name: [each.field for each in column] for name, column in read.items()},
        )

    def __getstate__(self) -> dict[str, Any]:
        """What a cached property holds, such as a factorised matrix or a connection, each worker builds itself."""
        cached = [name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)]
        return {name: value for name, value in vars(self).items() if name not in cached}


class LibraryAdapter(RunByRun):
    """Calls its solver through a `library`, which comes with the package's extra of the adapter's name."""

    library: ClassVar[str]
    needs_watchdog = True  # a library's call may hang, or take its process down

    def __init__(self, timeout: float) -> None:
        if not find_spec(self.library):
            raise StudyError(
                f"solver.adapter: {self.library} is not installed. Install tdrcouple with its '{self.name}' extra."
            )
        self.timeout = timeout

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        import_module(self.library)  # a slow import must not count against the first run


def count_of(inputs: Mapping[str, Array], history: bool) -> int:
    """The runs in a batch. Histories share their times."""
    return max((len(values) for name, values in inputs.items() if not (history and name == "t")), default=1)


def points_of(inputs: Mapping[str, Array], history: bool) -> Iterator[dict[str, Array]]:
    """The inputs of each run in a batch."""
    for row in range(count_of(inputs, history)):
        yield {name: values if history and name == "t" else values[row] for name, values in inputs.items()}
