"""Calls to an expensive solver: each distinct point is replayed from the store, or run and stored."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.evaluation.adapter import Adapter
from tdrcouple.evaluation.attempts import Failure, Run
from tdrcouple.evaluation.ledger import FAILURES_BEFORE_GIVING_UP, Ledger
from tdrcouple.evaluation.packed_field import MOST_RUNS_WITH_FIELDS
from tdrcouple.evaluation.store import Recheck, Store, StoredRun, key_of
from tdrcouple.evaluation.workers import Workers

_RETRIES_AFTER_A_LOST_WORKER = 2  # one among the others and one alone, which tells the culprit from bystanders
_SAME_SHARE = 1e-6  # of an output's size: the rounding of a solver that sums in another order each time
_NO_CALL_LEFT = Failure("an attempt failed, and the budget left no call to try again")

_log = logging.getLogger("tdrcouple")


@dataclass(kw_only=True)
class StoredCalls:
    adapter: Adapter
    ledger: Ledger
    store: Store
    workers: Workers
    retries: int = 0
    retry_failed: bool = False
    failed_folder: Path | None = None
    _answered: dict[bytes, bool] = field(default_factory=dict)
    """Every point that has been counted, and whether its run worked."""
    _corrected: bool = False
    """Whether the adapter's correction came into play in any new run."""

    def __post_init__(self) -> None:
        self._recall()

    def _recall(self) -> None:
        self._recheck = self.store.rechecks().get(self.adapter.fingerprint, Recheck())
        # Failures of a solver that has never worked tell of its installation, which may have been mended.
        self._replays_failures = (
            not self.retry_failed
            and self.ledger.on_failure != "stop"
            and self.store.has_good_runs(self.adapter.fingerprint, self._recheck.held_back)
        )

    def evaluate(self, inputs: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
        """The outputs, of this shape, for inputs that broadcast to it."""
        if self.adapter.history:
            points, index = _histories(inputs, shape[0]), np.arange(shape[0])
        else:
            points, index = self._distinct_points(inputs, shape)
        keys = [key_of(point) for point in points]
        self._recheck_a_stored_run(dict(zip(keys, points, strict=True)))
        self._settle({key: point for key, point in zip(keys, points, strict=True) if key not in self._answered})
        each = shape[1:] if self.adapter.history else ()
        outputs = {name: np.full((len(keys), *each), np.nan) for name in self.adapter.outputs}
        for row, key in enumerate(keys):
            if self._answered[key] and (found := self._find(key)):
                for name, values in outputs.items():
                    values[row] = found.run.outputs[name]
        return {name: values[index].reshape(shape) for name, values in outputs.items()}

    def fields(self, point: Mapping[str, Array]) -> Mapping[str, bytes]:
        """The packed fields at a point that has been counted."""
        found = self._answered.get(key := key_of(point)) and self._find(key)
        return self.store.fields(found) if found else {}

    def good_runs(self, counted: bool = False) -> Iterator[Run]:
        if counted:  # by their keys, since workers finish in any order
            found = (self._find(key) for key in sorted(self._answered) if self._answered[key])
            return (each.run for each in found if each)
        stored = self.store.runs(self.adapter.fingerprint)
        return (each.run for each in stored if each.id > self._recheck.held_back and not each.run.failure)

    def _find(self, key: bytes) -> StoredRun | None:
        return self.store.find(self.adapter.fingerprint, key, self._recheck.held_back)

    def _recheck_a_stored_run(self, points: Mapping[bytes, dict[str, Array]]) -> None:
        """The first of these points that an earlier release stored is run alone, and decides for all its runs."""
        if not (self._recheck.due and self.adapter.rechecks):
            return
        self.ledger.require(len(points.keys() - self._answered.keys()))
        for key, point in points.items():
            before = self.store.find(self.adapter.fingerprint, key)
            if key in self._answered or not before or before.run.failure or self._find(key):
                continue
            self._settle({key: point})
            if self._answered[key] and (now := self._find(key)):
                sound = not self._corrected and _agree(before.run.outputs, now.run.outputs)
                self.store.judge(self.adapter.fingerprint, sound)
                self._recall()
                _log.warning(
                    f"One stored run was repeated, to check an earlier release's work: {self.adapter.correction}. "
                    + ("It agrees, so the rest are reused." if sound else "It shows that none can be reused.")
                )
                return

    def _distinct_points(
        self, inputs: Mapping[str, Array], shape: tuple[int, ...]
    ) -> tuple[list[dict[str, Array]], Array]:
        table = np.zeros((int(np.prod(shape)), len(inputs) + 1))  # a spare column, should the solver read nothing
        for column, values in enumerate(inputs.values()):
            table[:, column] += np.broadcast_to(values, shape).ravel()
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        self.ledger.require(len(first) - len(self._answered))  # refuses a huge batch before building it
        order = np.argsort(first)
        points = [dict(zip(inputs, row, strict=False)) for row in table[first[order]]]
        return points, np.argsort(order)[inverse.ravel()]

    def _settle(self, pending: dict[bytes, dict[str, Array]]) -> None:
        """Attempts go in rounds, so that who gets the last of the budget does not depend on timing."""
        self.ledger.require(len(pending))
        stored = {key: run for key in pending if (run := self._replayable(key))}
        latest: dict[bytes, Run] = {}
        for attempt in count():
            if not pending:
                return
            allowed = list(pending)[: int(min(len(pending), self.ledger.remaining))]
            replayed = [key for key in allowed if key in stored and stored[key].attempt >= attempt]
            for key in replayed:
                latest[key] = run = stored[key]
                failed = bool(run.failure) or run.attempt > attempt
                self.ledger.count(1, new=False, seconds=run.seconds, failed=failed)
            fresh = [key for key in allowed if key not in stored or stored[key].attempt < attempt]
            # Once workers have died twice each run goes alone, or one that kills them would doom others.
            alone = attempt > 1 and any((failure := latest[key].failure) and failure.lost for key in fresh)
            for keys in [[key] for key in fresh] if alone else [fresh]:
                latest |= self._run(keys, [pending[key] for key in keys], attempt)
            out_of_budget = not allowed
            for key in list(pending):
                if out_of_budget or self._is_final(latest[key], attempt):
                    del pending[key]
                    self._conclude(key, latest[key], attempts=attempt + (not out_of_budget))

    def _conclude(self, key: bytes, run: Run, attempts: int) -> None:
        if not run.failure and run.attempt >= attempts:  # the budget does not reach the stored attempt that worked
            run = Run(run.inputs, failure=_NO_CALL_LEFT)
        self._answered[key] = not run.failure
        if run.failure:
            self.ledger.give_up_on(run)

    def _is_final(self, run: Run, attempt: int) -> bool:
        if run.attempt > attempt:
            return False
        return not run.failure or attempt >= self.retries + run.failure.lost * _RETRIES_AFTER_A_LOST_WORKER

    def _replayable(self, key: bytes) -> Run | None:
        found = self._find(key)
        if found and (not found.run.failure or (self._replays_failures and found.timeout == self.adapter.timeout)):
            return found.run
        return None

    def _run(self, keys: Sequence[bytes], points: Sequence[Mapping[str, Array]], attempt: int) -> dict[bytes, Run]:
        finished: dict[bytes, Run] = {}
        # Failures often end sooner than good runs, so only the runs that started first may condemn the solver.
        patience = FAILURES_BEFORE_GIVING_UP * (self.retries + 1)
        trial = keys[: max(1, patience - self.ledger.calls)]
        with_fields = MOST_RUNS_WITH_FIELDS - self.ledger.calls

        def record(index: int, run: Run) -> None:
            outputs = dict(run.outputs)
            self._corrected |= bool(np.any(outputs.pop(Adapter.CORRECTED, 0)))
            fields = run.fields if index < with_fields else {}
            run = self._with_folder_kept(replace(run, outputs=outputs, attempt=attempt, fields={}))
            finished[keys[index]] = run
            self.store.add(self.adapter.fingerprint, replace(run, fields=fields), self.adapter.timeout)
            self.ledger.count(1, new=True, seconds=run.seconds, failed=bool(run.failure))
            if run.failure and self.ledger.on_failure == "stop" and self._is_final(run, attempt):
                self.ledger.give_up_on(run)
            if all(key in finished and finished[key].failure for key in trial):
                # One killed worker takes all the runs under way with it, which says nothing yet.
                lost = any((failure := finished[key].failure) and failure.lost for key in trial)
                self.ledger.require_a_working_solver(patience + lost * 2 * self.workers.count, finished[keys[0]])

        if points:
            self.workers.run(points, record)
        return finished

    def _with_folder_kept(self, run: Run) -> Run:
        """Move a failed run's folder from scratch space to the results, where it will not be cleaned away."""
        if not (run.failure and run.failure.folder and self.failed_folder):
            return run
        try:
            self.failed_folder.mkdir(parents=True, exist_ok=True)
            kept = shutil.move(run.failure.folder, self.failed_folder)
        except OSError:
            return run
        return run.with_folder(str(kept))


def _agree(before: Mapping[str, Array], now: Mapping[str, Array]) -> bool:
    return all(np.abs(before[name] - value).max() <= _SAME_SHARE * np.abs(value).max() for name, value in now.items())


def _histories(inputs: Mapping[str, Array], count: int) -> list[dict[str, Array]]:
    def of_run(values: Array, row: int) -> Array:
        return values[row, 0] if values.shape[1] == 1 else values[row]

    return [
        {name: values if name == "t" else of_run(values, row) for name, values in inputs.items()}
        for row in range(count)
    ]
