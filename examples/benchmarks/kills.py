"""Kill a study with SIGKILL at random moments, and run it again.

    python examples/benchmarks/kills.py [--moments 20] [--jobs 2]

Each time it must give the undisturbed answer, repeat at most one run a worker, and leave no process behind.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil

SAMPLES = 40
STUDY = f"""
time.end = 1
inputs.X = {{ distribution = "normal", mean = 0, std = 1 }}
failure.high = "y > 0.5"
method = {{ name = "monte-carlo", samples = {SAMPLES} }}

[solver]
adapter = "command"
command = ["sh", "solver.sh"]
templates = ["solver.sh"]
outputs.y.regex = '(\\S+)'
"""
ANSWER = ("status", "pf", "lower", "upper", "calls", "failed_calls")


def prepare(folder: Path, jobs: int) -> list[str]:
    folder.mkdir()
    (folder / "log").touch()
    (folder / "study.toml").write_text(STUDY)
    (folder / "solver.sh").write_text(f"echo >> '{folder / 'log'}'; sleep 0.02; echo {{{{ X }}}}")
    return [sys.executable, "-m", "tdrcouple", "run", str(folder / "study.toml"), "--json", f"--jobs={jobs}"]


def started(folder: Path) -> int:
    """By the solver's own log."""
    return (folder / "log").stat().st_size


def finish(command: list[str], folder: Path) -> tuple[dict[str, Any], int]:
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
    return {key: result[key] for key in ANSWER}, started(folder)


def undisturbed(folder: Path) -> tuple[dict[str, Any], int]:
    return finish(prepare(folder, jobs=1), folder)


def killed(folder: Path, jobs: int, moments: Sequence[tuple[int, float]]) -> tuple[dict[str, Any], int]:
    """The answer and the solver's starts. A moment is a number of starts, and some seconds after it."""
    command = prepare(folder, jobs)
    for starts, delay in moments:
        study = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while started(folder) < starts and study.poll() is None:
            time.sleep(0.005)
        time.sleep(delay)
        children = study.children(recursive=True)
        study.kill()
        if study.wait() >= 0:
            raise RuntimeError("The study ended before it was killed.")
        deadline = time.monotonic() + 30
        while left := [each for each in children if is_running(each)]:
            if time.monotonic() > deadline:
                raise RuntimeError(f"These processes outlived the study: {left}")
            time.sleep(0.05)
    return finish(command, folder)


def is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--moments", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=2)
    arguments, rng, passed = parser.parse_args(), random.Random(0), 0
    with tempfile.TemporaryDirectory() as scratch:
        expected, calls = undisturbed(Path(scratch, "whole"))
        for number in range(arguments.moments):
            # One in five falls in the start-up, and one in five in the writing of the results.
            early, late = (0, rng.uniform(0.3, 1.2)), (calls, rng.uniform(0, 0.3))
            moment = [early, late][number % 5] if number % 5 < 2 else (rng.randrange(1, calls), rng.uniform(0, 0.03))
            answer, starts = killed(Path(scratch, str(number)), arguments.jobs, [moment])
            passed += answer == expected and starts - calls <= arguments.jobs
            verdict = "the same answer" if answer == expected else "ANOTHER ANSWER"
            print(f"killed {moment[1]:.3f} s after start {moment[0]:2}: {verdict}, {starts - calls} run(s) repeated")
    print(f"{passed} of {arguments.moments} moments passed, with {arguments.jobs} worker(s).")
    sys.exit(passed < arguments.moments)


if __name__ == "__main__":
    main()
