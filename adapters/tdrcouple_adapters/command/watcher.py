"""Ending a solver's processes, also after the process that started them was killed outright.

Run as a script, this is the watcher. It reads from a pipe which runs are under way. The pipe closes however
its writer dies, and the watcher then ends those runs and removes their folders.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress

IDLE, STARTING = 0, -1  # in place of a process id

_lock = threading.Lock()
_pipes: list[int] = []  # to this process's watcher, once it has one


def end_group(leader: int) -> None:
    """Kill what is left of a process group."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def end_tree(leader: int) -> None:
    """Kill a session's leader, with all that it started: MPI launchers, for one, make groups of their own."""
    import psutil

    members = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid == leader or (sys.platform != "win32" and os.getsid(process.pid) == leader):
                members |= {process, *process.children(recursive=True)}
    end_group(leader)
    for process in members:
        with suppress(psutil.Error):
            process.kill()


def end_unannounced(folder: str) -> None:
    """Kill a program that had only just been started in this folder, so that its id was not yet known."""
    import psutil

    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.path.samefile(process.cwd(), folder):
                end_tree(process.pid)


def announce(folder: str, process: int | None) -> None:
    """Tell the watcher which process runs in this folder. None releases the folder."""
    if sys.platform == "win32":
        return
    message = json.dumps([folder, process]).encode() + b"\n"
    with _lock:
        if not _pipes:
            _pipes.append(_start_watcher())
        try:
            os.write(_pipes[0], message)
        except BrokenPipeError:
            os.close(_pipes.pop())  # the next message starts another


def _start_watcher() -> int:
    reader, writer = os.pipe()
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", __file__]
    subprocess.run(command, stdin=reader, stdout=quiet, stderr=quiet, cwd="/", start_new_session=True)
    os.close(reader)
    return writer


def _forget_parents_watcher() -> None:
    while _pipes:
        os.close(_pipes.pop())


def _watch() -> None:
    runs: dict[str, int | None] = {}
    for line in sys.stdin:
        folder, process = json.loads(line)
        runs[folder] = process
        if process is None:
            del runs[folder]
    for folder, process in runs.items():
        if process == STARTING:
            end_unannounced(folder)
        elif process:
            end_tree(process)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    if os.fork() == 0:  # as an orphan it is spared when joblib kills a worker with all its children
        _watch()
elif sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_parents_watcher)
