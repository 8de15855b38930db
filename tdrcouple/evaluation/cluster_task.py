"""One run on a Dask worker, and the way home of its folder.

Dask starts a task again when its worker dies, which would be a call that nobody counted. So each run has a
ticket at the scheduler, which it takes before it starts. A task that finds its ticket gone reports the run
as lost, and whether to try again is decided where the budget is known.

The solver runs in a child process. In the worker's own it could start no pool, and by holding the GIL it
would silence the worker, which the scheduler then kills.
"""

import shutil
import socket
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from tdrcouple.arrays import Array
from tdrcouple.errors import SolverError
from tdrcouple.evaluation.attempts import Run
from tdrcouple.evaluation.solver_process import SolverProcess
from tdrcouple.evaluation.workers import kept

MOST_FOLDER_BYTES = 100_000_000  # it travels in memory, as a part of the task's result

Files = dict[str, bytes]


def ticketed_run(
    index: int, ticket: list[str], packed: bytes, point: Mapping[str, Array]
) -> tuple[int, Run | None, Files | None]:
    from distributed import get_client

    client = get_client()
    if not client.get_metadata(ticket, default=False):
        return index, None, None
    client.set_metadata(ticket, False)
    with _killing_if_cancelled(process := kept(SolverProcess, packed)):
        return index, *_with_folder_packed(process.run(point))


@contextmanager
def _killing_if_cancelled(process: SolverProcess) -> Iterator[None]:
    """Dask lets a task run on after its study has ended."""
    from distributed import get_worker

    worker, done = get_worker(), threading.Event()
    task = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not done.wait(0.2):
            if task.state == "cancelled":
                process.kill()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _with_folder_packed(run: Run) -> tuple[Run, Files | None]:
    """A failed run's files go home with it. A folder that is too large stays, and is named with its host."""
    if not (run.failure and run.failure.folder):
        return run, None
    folder = Path(run.failure.folder)
    with suppress(OSError):
        files = [each for each in folder.rglob("*") if each.is_file() and not each.is_symlink()]
        if files and sum(each.stat().st_size for each in files) <= MOST_FOLDER_BYTES:
            contents = {each.relative_to(folder).as_posix(): each.read_bytes() for each in files}
            shutil.rmtree(folder, ignore_errors=True)
            return run, contents
    return run.with_folder(f"{socket.gethostname()}:{folder}"), None


def with_folder_restored(run: Run, files: Files | None) -> Run:
    if files is None:
        return run
    try:
        folder = Path(tempfile.mkdtemp(prefix="tdrcouple-"))
        for name, contents in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(contents)
    except OSError as error:
        raise SolverError(f"Cannot keep the folder of a failed run: {error}. Free some space, and run again.") from None
    return run.with_folder(str(folder))
