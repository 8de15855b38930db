"""A solver that keeps its own log, against which the counts of calls are tested."""

import time

import numpy as np
import psutil

import tdrcouple
from helpers import task_of

MODEL = """
import os, signal, subprocess, time
from tdrcouple.plugin import RunFailed

def solve(X):
    with open({log!r}, "a+") as log:
        print(X, os.getpid(), file=log)
        log.seek(0)
        attempt = [float(line.split()[0]) for line in log].count(X)
    {body}
    return 2 * X
"""
STUDY = """
time.end = 1
time.report = [1]
inputs.X = { distribution = "normal", mean = 0, std = 1 }
solver = { adapter = "python", function = "model.py:solve", outputs = ["y"] }
failure.high = "y > 2"
method = { name = "monte-carlo", samples = 20 }
"""
KILL_WORKER = "os.kill(os.getpid(), signal.SIGKILL)"


class Rig:
    """y = 2 X, after the line `body`, which knows X and its `attempt` from 1."""

    def __init__(self, folder, body="pass"):
        folder.mkdir(exist_ok=True)
        self.file, self.out, self._log = folder / "study.toml", folder / "study.results", folder / "log"
        self._log.touch()
        self.file.write_text(STUDY)
        (folder / "model.py").write_text(MODEL.format(log=str(self._log), body=body))

    def study(self, **solver):
        return tdrcouple.load(self.file, {f"solver.{key}": value for key, value in solver.items()})

    def evaluate(self, points, solver=None, **session):
        """The outputs at these points, and the ledger."""
        with task_of(self.study(**solver or {}), out=self.out, **session) as (task, ledger):
            return task.evaluator.evaluate({"X": np.array(points, dtype=float)})["y"], ledger

    @property
    def started(self):
        return [float(line.split()[0]) for line in self._log.read_text().splitlines()]

    @property
    def processes(self):
        return {int(line.split()[1]) for line in self._log.read_text().splitlines()}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def sleepers_under(pids):
    """The `sleep` programs that these processes have started."""
    return [each for pid in pids for each in psutil.Process(pid).children() if each.name() == "sleep"]
