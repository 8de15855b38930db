import os
import runpy
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest

import tdrcouple
from helpers import EXAMPLES, STANDARD_NORMAL, task_of
from rigs import KILL_WORKER, Rig, is_alive, sleepers_under, wait_until
from tdrcouple import SolverError, StudyError


def study_of(function):
    return tdrcouple.Study(time={"end": 1}, inputs={"X": STANDARD_NORMAL}, solver=function, failure={"high": "y > 1"})


def test_a_lambda_on_two_workers_gives_the_serial_result():
    study, options = study_of(lambda X: X if X < 1.1 else np.nan), {"samples": 60}
    serial, parallel = (tdrcouple.run(study, "monte-carlo", options=options, budget=50, jobs=jobs) for jobs in (1, 2))
    assert serial.failed_calls
    assert replace(parallel, reproduce=serial.reproduce) == serial


def test_counts_and_the_budget_are_exact_on_two_workers(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    share = max(os.cpu_count() // 2, 1)
    rig = Rig(tmp_path, f"assert int(os.environ['OMP_NUM_THREADS']) <= {share} and (X < 1 or attempt > 1)")
    points = [0.5] * 100 + [1, 2, 3, 4]
    for new in (7, 0):
        outputs, ledger = rig.evaluate(points, {"retries": 1}, budget=7, jobs=2)
        np.testing.assert_equal(outputs, [1] * 100 + [2, 4, np.nan, np.nan])
        assert (ledger.calls, ledger.new_calls, len(rig.started)) == (7, new, 7)
    assert os.getpid() not in rig.processes


def test_a_study_survives_a_killed_worker(tmp_path):
    rig = Rig(tmp_path, f"if X == 3 and attempt == 1: {KILL_WORKER}")
    outputs, ledger = rig.evaluate(range(8), jobs=2)
    assert outputs.tolist() == list(range(0, 16, 2))
    assert 9 <= len(rig.started) <= ledger.new_calls <= 10


def test_a_solver_that_always_kills_its_worker_is_stopped_early(tmp_path, monkeypatch):
    monkeypatch.setattr("tdrcouple.evaluation.stored.FAILURES_BEFORE_GIVING_UP", 1)
    rig = Rig(tmp_path, KILL_WORKER)
    with pytest.raises(SolverError, match="worker process died"):
        rig.evaluate(range(100), jobs=2)
    assert len(rig.started) <= 6


def test_what_cannot_reach_a_worker_is_refused():
    lock = threading.Lock()
    with pytest.raises(StudyError, match="cannot be sent to workers"), task_of(study_of(lambda X: lock and X), jobs=2):
        pass


@pytest.mark.parametrize("jobs", [0, -1, 1.5, True, 10**6])
def test_a_senseless_number_of_jobs_is_refused(jobs):
    with pytest.raises(StudyError, match="jobs: "):
        tdrcouple.run(study_of(lambda X: X), jobs=jobs)


@pytest.mark.parametrize(("jobs", "ending"), [(1, signal.SIGTERM), (2, signal.SIGINT)])
def test_an_interrupt_leaves_no_solver_running(tmp_path, jobs, ending):
    rig = Rig(tmp_path, "subprocess.run(['sleep', '120'])")
    study = subprocess.Popen(
        [sys.executable, "-m", "tdrcouple", "run", rig.file, f"--jobs={jobs}"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    )
    wait_until(lambda: len(sleepers_under(rig.processes)) == jobs)
    children = psutil.Process(study.pid).children(recursive=True)
    study.send_signal(ending)
    errors = study.communicate(timeout=120)[1]
    assert study.returncode == 130
    assert "the same command resumes" in errors
    assert "Traceback" not in errors
    wait_until(lambda: not any(map(is_alive, children)), seconds=30)


def test_a_study_killed_twice_resumes_to_the_same_answer(tmp_path):
    benchmark = runpy.run_path(str(EXAMPLES / "benchmarks" / "kills.py"))
    answer, started = benchmark["killed"](tmp_path / "killed", jobs=2, moments=[(5, 0.003), (20, 0.0)])
    whole = tdrcouple.run(tdrcouple.load(tmp_path / "killed" / "study.toml"))
    np.testing.assert_equal(answer, {key: getattr(whole, key) for key in benchmark["ANSWER"]})
    assert whole.new_calls <= started <= whole.new_calls + 2 * 2


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_timeout_stops_a_solver_that_holds_the_gil_and_all_it_started(tmp_path, jobs):
    start = f"open('{tmp_path}/pid', 'w').write(str(subprocess.Popen(['sleep', '120']).pid))"
    rig = Rig(tmp_path, f"print('noise'); X == 1 and {start} and __import__('ctypes').PyDLL(None).sleep(120)")
    outputs, ledger = rig.evaluate([0, 1, 2], {"timeout": 1.5}, jobs=jobs)
    np.testing.assert_equal(outputs, [0, np.nan, 4])
    assert (ledger.calls, ledger.failures[0].failure.reason) == (3, "the solver was stopped at the timeout of 1.5 s")
    with suppress(psutil.NoSuchProcess):
        sleeper = psutil.Process(int((tmp_path / "pid").read_text()))
        wait_until(lambda: not is_alive(sleeper), seconds=30)


def test_with_a_timeout_a_crash_or_a_slow_import_costs_no_answer(tmp_path):
    rig = Rig(tmp_path, f"if attempt == 1: os.fork() or time.sleep(120); {KILL_WORKER}")
    with open(tmp_path / "model.py", "a") as model:
        model.write(f"time.sleep(1.1 * (os.getpid() != {os.getpid()}))")
    outputs, ledger = rig.evaluate([1], {"timeout": 1})
    assert (outputs.tolist(), ledger.calls) == ([2], 2)


def test_with_a_timeout_a_wrong_kind_of_answer_still_ends_the_study(tmp_path):
    with pytest.raises(SolverError, match="must be one number"):
        Rig(tmp_path, "return 1, 2").evaluate([1], {"timeout": 60})


def test_a_solver_with_a_timeout_does_not_outlive_a_killed_study(tmp_path):
    rig = Rig(tmp_path, "subprocess.Popen(['sleep', '120']); __import__('ctypes').PyDLL(None).sleep(120)")
    with subprocess.Popen([sys.executable, "-m", "tdrcouple", "run", rig.file, "--set=solver.timeout=600"]) as study:
        wait_until(lambda: sleepers_under(rig.processes))
        children = psutil.Process(study.pid).children(recursive=True)
        study.kill()
    wait_until(lambda: not any(map(is_alive, children)), seconds=30)
