"""A method's only road to the solver. It caches, counts, budgets and parallelises the runs."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, overload

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.evaluation.direct import DirectCalls
from tdrcouple.evaluation.packed_field import unpacked_field
from tdrcouple.evaluation.resolution import missed_share
from tdrcouple.evaluation.stored import StoredCalls
from tdrcouple.problem.problem import Problem
from tdrcouple.surrogates.history_surrogate import HistorySurrogate
from tdrcouple.surrogates.regressor import Regressor
from tdrcouple.surrogates.surrogate import Surrogate

_HISTORIES_EXAMINED = 16  # a solver prints at the same rate in every run

OnProgress = Callable[[str, float | None], None]


class Evaluator:
    """Made by `tdrcouple.run` for each run, and handed to the method."""

    def __init__(
        self,
        problem: Problem,
        calls: DirectCalls | StoredCalls,
        jobs: int,
        show: OnProgress,
        regressor: Callable[[], type[Regressor]],
    ) -> None:
        self._regressor = regressor
        self._problem = problem
        self._calls = calls
        self._ledger = calls.ledger
        self._show = show
        adapter = calls.adapter
        self.reads: frozenset[str] = frozenset(adapter.reads)
        """The inputs that the solver reads. Points that differ only in others cost one call."""
        self.outputs: tuple[str, ...] = tuple(adapter.outputs)
        self.cheap: bool = adapter.cheap
        self.predicts = False
        """Whether a surrogate answers. It is cheap, but slower than a formula."""
        self.history: bool = adapter.history
        self.step: float | None = adapter.step
        self.jobs = jobs
        """How many runs can take place at once."""
        self.missed_peaks: dict[str, float] = {}
        """For each output of a history solver, about the share of pf that its printed times hide."""
        self._histories_examined = 0
        self._field_sizes: dict[str, int] = {}

    @property
    def calls(self) -> int:
        return self._ledger.calls

    @property
    def remaining(self) -> float:
        """The calls left in the budget; infinite without one."""
        return self._ledger.remaining

    @property
    def failed_runs_fail(self) -> bool:
        """Whether the study counts a failed run as a failure of the structure."""
        return self._ledger.on_failure == "fail"

    def evaluate(self, inputs: Mapping[str, Any]) -> dict[str, Array]:
        """The solver's outputs, NaN where a run failed, for inputs as `Problem.inputs` gives them.

        The inputs broadcast together, and the outputs broadcast with them. For a history adapter they
        make the shape (n, times). Raises BudgetExhausted, before any run, if the batch does not fit.
        """
        read = {name: np.asarray(inputs[name], dtype=float) for name in sorted(self.reads)}
        if not self.history:
            return self._calls.evaluate(read, np.broadcast_shapes(*(values.shape for values in read.values())))
        times = np.atleast_2d(np.asarray(inputs["t"], dtype=float))[0]
        count, _ = np.broadcast_shapes((1, len(times)), *map(np.shape, inputs.values()))
        for name, values in read.items():
            varies = name in self._problem.processes or name in self._problem.convex
            if name != "t":
                read[name] = np.broadcast_to(values, (count, len(times) if varies else 1))
        outputs = self._calls.evaluate(read | {"t": times}, (count, len(times)))
        if self._histories_examined < _HISTORIES_EXAMINED:
            self._histories_examined += count
            loads = [read[name][:_HISTORIES_EXAMINED] for name in self.reads.intersection(self._problem.processes)]
            for name in self._problem.mode_names.intersection(outputs):
                response = np.broadcast_to(outputs[name], (count, len(times)))[:_HISTORIES_EXAMINED]
                self.missed_peaks[name] = max(self.missed_peaks.get(name, 0.0), missed_share(response, loads))
        return outputs

    def fields(self, inputs: Mapping[str, Any]) -> dict[str, Array]:
        """For each output that is the largest or the least of k values, those values at n points, as (n, k).

        The inputs broadcast to a row of points that have been evaluated; no call is made. The first field met sets
        k. A row is NaN where a run has no field of that size: it failed, its mesh differs, or none was kept.
        """
        if self.history:
            return {}
        names = sorted(self.reads)
        columns = np.broadcast_arrays(np.zeros(1), *(np.asarray(inputs[name], dtype=float) for name in names))
        table = np.column_stack([each.ravel() for each in columns])[:, 1:]
        found = {name: np.full((len(table), size), np.nan) for name, size in self._field_sizes.items()}
        for row, point in enumerate(table):
            for name, packed in self._calls.fields(dict(zip(names, point, strict=True))).items():
                values = unpacked_field(packed)
                if name not in found:
                    self._field_sizes[name], found[name] = len(values), np.full((len(table), len(values)), np.nan)
                if len(values) == self._field_sizes[name]:
                    found[name][row] = values
        return found

    def margins(self, inputs: Mapping[str, Any]) -> Array:
        """The margin of every mode, along a new first axis: negative where it has failed.

        NaN is unknown, and must never be read as safe. A failed run gives NaN, or −inf if the study
        counts it as a failure of the structure.
        """
        outputs = self.evaluate(inputs)
        margins = self._problem.margins({**inputs, **outputs})
        if self._ledger.failed_calls:
            for name in self._problem.mode_names.intersection(outputs):
                margins = np.where(np.isnan(outputs[name]), -np.inf if self.failed_runs_fail else np.nan, margins)
        return margins

    @overload
    def surrogate(self) -> Surrogate: ...
    @overload
    def surrogate(self, times: Array) -> HistorySurrogate: ...
    def surrogate(self, times: Array | None = None) -> Surrogate | HistorySurrogate:
        """A new, untrained surrogate of the kind that `method.surrogate` names. Only its runs count as calls.

        That of a history solver needs the evenly spaced `times` of its runs.
        """
        solver = (self._problem, self.reads, self.outputs, partial(Evaluator.evaluate, self), self._ledger)
        if times is None:
            return Surrogate(*solver, self._regressor(), self.fields)
        return HistorySurrogate(*solver, self._regressor(), times)

    def stored_inputs(self, counted: bool = False) -> dict[str, Array]:
        """The inputs of this solver's good runs in the store. Evaluating them counts, but starts no run.

        Those that this command has `counted` already cost nothing, and do not depend on what else the store holds.
        """
        if self.history:
            raise StudyError("Stored runs can be reused only with an instant adapter.")
        runs = list(self._calls.good_runs(counted))
        return {name: np.array([run.inputs[name] for run in runs], dtype=float) for name in self.reads}

    def progress(self, activity: str, fraction: float | None = None) -> None:
        """Tell the user what is going on, and how much of it is done if that is known."""
        self._show(activity, fraction)

    def over(self, problem: Problem) -> "Evaluator":
        """The same solver, store and budget, for a variant of the problem that has the same names."""
        other = copy.copy(self)
        other._problem = problem
        return other
