"""Where runs take place: in this process, or in local worker processes."""

import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any

from tdrcouple.basics.arrays import Array
from tdrcouple.basics.errors import SolverError, StudyError
from tdrcouple.evaluation.adapter import Adapter
from tdrcouple.evaluation.runs import Failure, Run, attempt_run

Record = Callable[[int, Run], None]
"""Takes a finished run and the index of its inputs."""

LOST = Failure("the worker process died during the run", lost=True)

_unpacked = threading.local()  # in a worker: the adapter that this thread last ran


class Workers:
    """Runs one at a time, in this process."""

    count = 1

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter

    def run(self, points: Sequence[Mapping[str, Array]], record: Record) -> None:
        """Attempt each point once. A run is recorded before its worker is given another."""
        for index, point in enumerate(points):
            record(index, attempt_run(self._adapter, point))


class LocalWorkers(Workers):
    """joblib's worker processes, which also share the cores among the solvers' threads."""

    def __init__(self, adapter: Adapter, count: int) -> None:
        self.count = count
        self._packed = pack(adapter)
        # joblib would reuse an earlier study's workers, with its environment and its versions of the user's modules.
        self._start = {"initializer": _exit_with, "initargs": (os.getpid(), uuid.uuid4())}

    def run(self, points: Sequence[Mapping[str, Array]], record: Record) -> None:
        waiting = dict(enumerate(points))

        def finish(index: int, run: Run) -> None:
            del waiting[index]
            record(index, run)

        while waiting:
            try:
                self._dispatch(list(waiting.items()), finish)
            except BrokenExecutor:
                # One dead worker ends them all. Runs start in order, so those under way are the first.
                for index in list(waiting)[: self.count]:
                    finish(index, Run(waiting[index], failure=LOST))

    def _dispatch(self, points: list[tuple[int, Mapping[str, Array]]], record: Record) -> None:
        from joblib import Parallel, delayed
        from joblib.parallel import BACKENDS

        backend = recording(BACKENDS["loky"], record)(**self._start)
        parallel = Parallel(self.count, backend=backend, batch_size=1, pre_dispatch="n_jobs", max_nbytes=None)
        parallel(delayed(_numbered_run)(index, self._packed, point) for index, point in points)


def recording(backend: type, record: Callable[..., None]) -> type:
    """A joblib backend that records each result before it hands out more work.

    Recording from joblib's result generator would lag behind, and a kill would then lose finished runs.
    """

    def retrieve_result_callback(self: Any, out: Any) -> list[None]:
        results = backend.retrieve_result_callback(self, out)  # type: ignore[attr-defined]
        for result in results:
            record(*result)
        return [None] * len(results)

    return type(backend.__name__, (backend,), {"retrieve_result_callback": retrieve_result_callback})


def pack(adapter: Adapter) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(adapter)
    except Exception as error:
        raise StudyError(
            f"solver: it cannot be sent to workers ({error}). Open files, locks and connections inside the "
            "function, or run with one job."
        ) from None


def unpack(packed: bytes) -> Adapter:
    """Once for each worker thread, so that what an adapter builds in its first run serves the later ones."""
    if getattr(_unpacked, "source", None) != packed:
        try:
            _unpacked.adapter, _unpacked.source = pickle.loads(packed), packed
        except Exception as error:
            raise SolverError(
                f"A worker cannot load the solver ({type(error).__name__}: {error}). Install the same packages "
                "wherever runs take place, or name a function as 'model.py:name', which sends its file along."
            ) from None
    return _unpacked.adapter


def kill_trees(roots: Iterable[int]) -> None:
    """Kill these processes and all that they started."""
    import psutil

    for root in roots:
        with suppress(psutil.Error):
            parent = psutil.Process(root)
            for process in [*parent.children(recursive=True), parent]:
                with suppress(psutil.Error):
                    process.kill()


def _numbered_run(index: int, packed: bytes, point: Mapping[str, Array]) -> tuple[int, Run]:
    return index, attempt_run(unpack(packed), point)


def _exit_with(parent: int, _study: uuid.UUID) -> None:
    """Neither a worker nor its solver may outlive a study that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        kill_trees([os.getpid()])

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
