"""Where runs take place: in this process, in local worker processes, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from tdrcouple.basics.arrays import Array
from tdrcouple.evaluation.adapter import Adapter
from tdrcouple.evaluation.runs import Failure, Run, attempt_run

Record = Callable[[int, Run], None]
"""Takes a finished run and the index of its inputs."""

LOST = Failure("the worker process died during the run", lost=True)


class Workers:
    """Runs one at a time, in this process."""

    count = 1
    remote = False

    def run(self, adapter: Adapter, points: Sequence[Mapping[str, Array]], record: Record) -> None:
        """Attempt each point once. A run is recorded before its worker is given another."""
        for index, point in enumerate(points):
            record(index, attempt_run(adapter, point))

    def close(self) -> None:
        """Release whatever the workers hold."""


class LocalWorkers(Workers):
    """joblib's worker processes, which also share the cores among the solvers' threads."""

    def __init__(self, count: int) -> None:
        self.count = count

    def run(self, adapter: Adapter, points: Sequence[Mapping[str, Array]], record: Record) -> None:
        waiting = dict(enumerate(points))

        def finish(index: int, run: Run) -> None:
            del waiting[index]
            record(index, run)

        while waiting:
            try:
                self._dispatch(adapter, list(waiting.items()), finish)
            except BrokenExecutor:
                # One dead worker ends them all. Runs start in order, so those under way are the first.
                for index in list(waiting)[: self.count]:
                    finish(index, Run(waiting[index], failure=LOST))

    def _dispatch(self, adapter: Adapter, points: list[tuple[int, Mapping[str, Array]]], record: Record) -> None:
        from joblib import Parallel, delayed
        from joblib.parallel import BACKENDS

        backend = recording(BACKENDS["loky"], record)(initializer=_exit_with, initargs=(os.getpid(),))
        parallel = Parallel(self.count, backend=backend, batch_size=1, pre_dispatch="n_jobs", max_nbytes=None)
        parallel(delayed(_numbered_run)(adapter, index, point) for index, point in points)


def recording(backend: type, record: Record) -> type:
    """A joblib backend that records each result before it hands out more work.

    Recording from joblib's result generator would lag behind, and a kill would then lose finished runs.
    """

    def retrieve_result_callback(self: Any, out: Any) -> list[None]:
        results = backend.retrieve_result_callback(self, out)  # type: ignore[attr-defined]
        for index, run in results:
            record(index, run)
        return [None] * len(results)

    return type(backend.__name__, (backend,), {"retrieve_result_callback": retrieve_result_callback})


def _numbered_run(adapter: Adapter, index: int, point: Mapping[str, Array]) -> tuple[int, Run]:
    return index, attempt_run(adapter, point)


def _exit_with(parent: int) -> None:
    """A worker must not outlive a study that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
