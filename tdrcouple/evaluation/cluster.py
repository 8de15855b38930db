"""Runs on a Dask cluster, through joblib's backend. The workers need share no files with the study."""

import logging
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from tdrcouple.arrays import Array
from tdrcouple.errors import SolverError, StudyError
from tdrcouple.evaluation.adapter import Adapter
from tdrcouple.evaluation.attempts import LOST, Run
from tdrcouple.evaluation.cluster_task import Files, ticketed_run, with_folder_restored
from tdrcouple.evaluation.workers import Record, Workers, pack, recording

_PATIENCE_SECONDS = 10  # a scheduler that is up answers well within this, and a longer silence would look like a hang


class ClusterWorkers(Workers):
    """With `jobs`, that many runs take place at once; without, as many as the cluster has threads."""

    def __init__(self, adapter: Adapter, address: str, jobs: int | None) -> None:
        self._packed = pack(adapter)
        self._address = address
        self._jobs = jobs
        self._tickets = f"tdrcouple-{uuid.uuid4().hex}"
        self._client = _connect(address)

    def wait_for_one(self) -> None:
        """A queue may take hours to give a worker, and an adaptive cluster starts none until it has a task."""
        with self._explained():
            probe = self._client.submit(version, "tdrcouple", pure=False)
            try:
                error = probe.exception(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                logging.getLogger("tdrcouple").warning(f"Waiting for a free worker at {self._address}.")
                error = probe.exception()
            if (found := "none" if error else probe.result()) != version("tdrcouple"):
                raise SolverError(f"The workers need tdrcouple {version('tdrcouple')}, and have {found}. Install it.")
            self._count_threads()

    def run(self, points: Sequence[Mapping[str, Array]], record: Record) -> None:
        from joblib import Parallel, delayed

        def finish(index: int, run: Run | None, files: Files | None) -> None:
            record(index, with_folder_restored(run, files) if run else Run(points[index], failure=LOST))

        batch = uuid.uuid4().hex
        with self._explained():
            self._count_threads()
            self._client.set_metadata([self._tickets], {batch: dict.fromkeys(map(str, range(len(points))), True)})
            backend = recording(_dask_backend(), finish)(client=self._client)
            parallel = Parallel(-1, backend=backend, batch_size=1, pre_dispatch=self.count)
            parallel(
                delayed(ticketed_run)(index, [self._tickets, batch, str(index)], self._packed, point)
                for index, point in enumerate(points)
            )

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.set_metadata([self._tickets], {})
        self._client.close()

    def _count_threads(self) -> None:
        self.count = self._jobs or sum(self._client.nthreads().values()) or self.count

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, CancelledError) as error:
            raise SolverError(
                f"The Dask scheduler at {self._address} was lost, or dropped the runs ({error}). Start it again, "
                "and run again; stored runs are not repeated."
            ) from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise StudyError("--scheduler: Dask is not installed. Install tdrcouple with its 'cluster' extra.") from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        return Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise StudyError(
            f"--scheduler: no Dask scheduler answers at '{address}' ({error}). Start one with 'dask scheduler', "
            "and give the address that it prints, as in tcp://head:8786."
        ) from None


def _dask_backend() -> type:
    from distributed import KilledWorker
    from joblib.parallel import BACKENDS, EXTERNAL_BACKENDS

    EXTERNAL_BACKENDS["dask"]()
    base: Any = BACKENDS["dask"]

    class Backend(base):
        def effective_n_jobs(self, n_jobs: int) -> int:
            """With one, joblib would run the solver in this process. `pre_dispatch` sets the real number."""
            return 2

        def submit(self, func: Any, callback: Callable[[Any], None]) -> Future[Any]:
            """joblib does not call back for a task that Dask gave up on, and would wait for ever."""

            def report_error(future: Future[Any]) -> None:
                if isinstance(error := future.exception(), KilledWorker):
                    callback([(arguments[0], None, None) for _, arguments, _ in func.items])
                elif error:
                    callback(SolverError(f"The cluster could not start a run: {type(error).__name__}: {error}"))

            future = super().submit(func, callback)
            future.add_done_callback(report_error)
            return future

    return Backend
