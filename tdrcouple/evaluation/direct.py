"""Calls to a cheap solver: whole batches in this process, counted but not stored."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.evaluation.adapter import Adapter, WithFields
from tdrcouple.evaluation.attempts import Run, attempt_batch, fields_of, not_finite
from tdrcouple.evaluation.ledger import Ledger
from tdrcouple.evaluation.packed_field import MOST_RUNS_WITH_FIELDS

# Small batches come from searches, which revisit points. Remembering them makes the count of calls
# what an expensive solver's would be.
_LARGEST_REMEMBERED_BATCH = 256
_MOST_REMEMBERED = 100_000  # some tens of MB; no search visits as many points


@dataclass(kw_only=True)
class DirectCalls:
    adapter: Adapter
    ledger: Ledger
    needed: tuple[str, ...]
    """The outputs that the failure modes read. A run has failed if one of these has no value."""
    _remembered: dict[bytes, Array] = field(default_factory=dict)
    _fields: dict[bytes, dict[str, bytes]] = field(default_factory=dict)

    def evaluate(self, inputs: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
        """The outputs, which broadcast to this shape, for inputs that do."""
        if self.adapter.history or (self.adapter.broadcasts and math.prod(shape) > _LARGEST_REMEMBERED_BATCH):
            return self._call(inputs, shape)
        flat = {name: np.broadcast_to(values, shape).flatten() for name, values in inputs.items()}
        size = math.prod(shape)
        if size > _LARGEST_REMEMBERED_BATCH or len(self._remembered) > _MOST_REMEMBERED:
            outputs = self._call(flat, (size,))
        else:
            outputs = self._call_new(flat, size)
        return {name: np.broadcast_to(values, size).reshape(shape) for name, values in outputs.items()}

    def fields(self, point: Mapping[str, Array]) -> Mapping[str, bytes]:
        """The packed fields at a point that is remembered."""
        return self._fields.get(_keys(point, 1)[0], {})

    def good_runs(self, counted: bool = False) -> Iterator[Run]:
        return iter(())

    def _call_new(self, inputs: Mapping[str, Array], size: int) -> dict[str, Array]:
        keys = _keys(inputs, size)
        new = {key: row for row, key in enumerate(keys) if key not in self._remembered}
        if rows := list(new.values()):
            outputs = self._call({name: values[rows] for name, values in inputs.items()}, (len(rows),))
            table = np.column_stack([np.broadcast_to(values, len(rows)) for values in outputs.values()])
            self._remembered.update(zip(new, table, strict=True))
            for row, key in enumerate(list(new)[: MOST_RUNS_WITH_FIELDS - len(self._fields)]):
                self._fields[key] = fields_of(self.adapter, outputs, row, len(rows))
        table = np.reshape([self._remembered[key] for key in keys], (size, len(self.adapter.outputs)))
        return dict(zip(self.adapter.outputs, table.T, strict=True))

    def _call(self, inputs: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
        calls = shape[0] if self.adapter.history else math.prod(shape)
        self.ledger.require(calls)
        started = time.perf_counter()
        outputs, failure = attempt_batch(self.adapter, inputs, shape)
        seconds = time.perf_counter() - started
        failure = failure or not_finite(self.adapter, {name: outputs[name] for name in self.needed})
        if not failure:
            self.ledger.count(calls, new=True, seconds=seconds)
            return outputs
        failed: Any = np.zeros(shape, dtype=bool)
        for name in self.needed:
            failed |= ~np.isfinite(outputs[name])
        if self.adapter.history:
            failed = failed.any(axis=1, keepdims=True)
        self.ledger.count(calls, new=True, seconds=seconds, failed=int(failed.sum()))
        if failed.any():
            self.ledger.give_up_on(Run(self._first(inputs, failed), failure=failure), int(failed.sum()))
        self.ledger.require_a_working_solver()
        known = {name: np.where(failed, np.nan, values) for name, values in outputs.items()}
        return WithFields(known, outputs.fields) if isinstance(outputs, WithFields) else known

    def _first(self, inputs: Mapping[str, Array], failed: Array) -> dict[str, Array]:
        place = np.unravel_index(failed.argmax(), failed.shape)
        if self.adapter.history:
            return {name: values[place[0]].squeeze().copy() for name, values in inputs.items() if name != "t"}
        return {name: np.broadcast_to(values, failed.shape)[place] for name, values in inputs.items()}


def _keys(inputs: Mapping[str, Array], size: int) -> list[bytes]:
    return [row.tobytes() for row in np.column_stack([np.zeros(size), *inputs.values()]) + 0.0]
