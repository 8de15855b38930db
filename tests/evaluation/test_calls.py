"""Counts, the budget, retries and failed runs."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tdrcouple
from helpers import STANDARD_NORMAL, analytic_study, task_of, unit_process
from rigs import Rig
from tdrcouple import SolverError
from tdrcouple.plugin import BudgetExhausted

pytestmark = pytest.mark.usefixtures("no_report")
FLAKY = "if attempt <= X % 3: raise RunFailed('no licence')"


@pytest.mark.parametrize("cheap", [True, False])
def test_a_call_is_a_distinct_point_of_what_the_solver_reads(cheap):
    study = analytic_study({"X": STANDARD_NORMAL, "limit": STANDARD_NORMAL}, "2 * X", "y > limit + t", cheap=cheap)
    with task_of(study, budget=3) as (task, _):
        inputs = {"X": np.array([[0.0], [1], [-0.0], [1]]), "limit": np.array([5.0, 6]), "t": 0.0}
        assert task.evaluator.margins(inputs).tolist() == [[[5, 6], [3, 4], [5, 6], [3, 4]]]
        assert task.evaluator.calls == 2
        with pytest.raises(BudgetExhausted):
            task.evaluator.evaluate({"X": [1, 2, 3]})
        assert task.evaluator.evaluate({"X": [3, 1]})["y"].tolist() == [6, 2]
        assert (task.evaluator.calls, task.evaluator.remaining) == (3, 0)


def test_a_restart_and_a_changed_threshold_start_no_run(tmp_path):
    rig = Rig(tmp_path / "a folder")
    first, second = (tdrcouple.run(rig.study(), out=rig.out) for _ in range(2))
    lower = tdrcouple.run(tdrcouple.load(rig.file, {"failure.high": "y > 0"}), out=rig.out)
    assert first.calls == first.new_calls == len(rig.started)
    assert (second.pf, second.calls, second.new_calls, lower.new_calls) == (first.pf, first.calls, 0, 0)
    assert lower.pf > first.pf


def test_an_edited_solver_reuses_nothing_and_says_so(tmp_path, caplog):
    Rig(tmp_path).evaluate([1])
    outputs, ledger = Rig(tmp_path, "X += 1").evaluate([1])
    assert (outputs.tolist(), ledger.new_calls) == ([4], 1)
    assert "None is reused" in caplog.text


def test_raising_the_budget_pays_only_for_the_extra_calls(tmp_path):
    rig = Rig(tmp_path)
    short = tdrcouple.run(rig.study(), budget=12, out=rig.out)
    assert (short.status, short.calls) == ("budget_exhausted", len(rig.started))
    assert 0 < short.calls <= 12
    whole = tdrcouple.run(rig.study(), budget=1000, out=rig.out)
    assert whole.new_calls == whole.calls - short.calls


@settings(max_examples=25)
@given(st.lists(st.integers(0, 9), min_size=1, max_size=6, unique=True), st.integers(0, 2), st.integers(0, 8))
def test_retries_count_stay_in_the_budget_and_replay_alike(others, retries, spare):
    points = [30, *others]
    with tempfile.TemporaryDirectory() as folder:
        rig, options = Rig(Path(folder), FLAKY), {"solver": {"retries": retries}, "budget": len(points) + spare}
        outputs, ledger = rig.evaluate(points, **options)
        needed = sum(min(x % 3, retries) + 1 for x in points)
        assert ledger.calls == ledger.new_calls == len(rig.started) == min(needed, options["budget"])
        worked = [rig.started.count(x) > x % 3 for x in points]
        np.testing.assert_equal(outputs, np.where(worked, 2 * np.array(points), np.nan))
        assert ledger.failed_calls == ledger.calls - sum(worked)
        again, replay = rig.evaluate(points, **options)
        np.testing.assert_equal(again, outputs)
        assert (replay.calls, replay.failed_calls, replay.new_calls) == (ledger.calls, ledger.failed_calls, 0)


def test_stored_failures_are_tried_again_only_when_asked(tmp_path):
    rig = Rig(tmp_path, FLAKY)
    for _ in range(2):
        assert np.isnan(rig.evaluate([0, 1])[0]).tolist() == [False, True]
    assert rig.evaluate([0, 1], retry_failed=True)[0].tolist() == [0, 2]
    assert rig.started == [0, 1, 1]


def test_a_solver_that_never_works_is_stopped_early_and_tried_afresh(tmp_path):
    rig = Rig(tmp_path, "if attempt == 1 and X < 5: raise RunFailed('no licence', 'fem job', 'last words')")
    with pytest.raises(SolverError, match=r"(?s)No solver run has worked.*no licence.*X = 0.*fem job.*last words"):
        rig.evaluate(range(1000))
    assert len(rig.started) == 5
    assert rig.evaluate(range(3))[0].tolist() == [0, 2, 4]


def test_a_result_never_rests_on_failed_runs_alone(tmp_path):
    with pytest.raises(SolverError, match="ZeroDivisionError"):
        tdrcouple.run(Rig(tmp_path, "1 / 0").study(), options={"samples": 2})


def test_stop_ends_the_study_at_the_first_failed_run(tmp_path):
    rig = Rig(tmp_path, "if X == 2: return float('nan')")
    with pytest.raises(SolverError, match=r"(?s)on_failure is \"stop\".*not a finite number.*X = 2"):
        rig.evaluate(range(9), {"on_failure": "stop"})
    assert rig.started == [0, 1, 2]


def test_a_failed_run_is_reported_and_keeps_its_folder(tmp_path):
    scratch = tmp_path / "scratch"
    body = f"if X > 0 and not os.path.exists('{tmp_path}/study.results/failed'): os.mkdir('{scratch}'); "
    rig = Rig(tmp_path, body + f"raise RunFailed('diverged', 'fem job', 'last words', '{scratch}')")
    result = tdrcouple.run(rig.study(), out=rig.out)
    (failed,) = result.failed_runs
    assert (failed["reason"], failed["command"], failed["log"]) == ("diverged", "fem job", "last words")
    assert failed["inputs"]["X"] > 0
    assert Path(failed["folder"]).parent == rig.out / "failed"
    assert Path(failed["folder"]).is_dir()


@pytest.mark.parametrize(("cheap", "samples"), [(True, 100_000), (False, 2000)])
def test_crashes_in_the_failure_region_are_never_dropped(cheap, samples):
    def run(on_failure):
        study = tdrcouple.Study(
            time={"end": 1, "report": [1]},
            inputs={"U": STANDARD_NORMAL},
            solver={"adapter": "analytic", "outputs": {"y": "U + 0 * sqrt(2.5 - U)"}, "cheap": cheap}
            | {"on_failure": on_failure},
            failure={"high": "y > 2"},
        )
        return tdrcouple.run(study, "monte-carlo", options={"samples": samples})

    unknown, failing = run("continue"), run("fail")
    assert unknown.lower[0] < 0.0166
    assert unknown.upper[0] > 0.02275
    assert any("never as safe" in warning for warning in unknown.warnings)
    assert failing.pf[0] == pytest.approx(0.02275, abs=4 * np.sqrt(0.02275 / samples))
    assert failing.lower[0] > unknown.lower[0]


@pytest.mark.parametrize("cheap", [True, False])
def test_one_history_is_one_call(tmp_path, cheap):
    solver = {"adapter": "python", "function": lambda F, X: X * np.cumsum(F), "history": True, "cheap": cheap}
    inputs = {"F": unit_process(), "X": STANDARD_NORMAL}
    study = tdrcouple.Study(time={"end": 2}, inputs=inputs, solver=solver, failure={"high": "y > 9"})
    batch = {"t": np.arange(3.0), "F": np.array([[1.0, 2, 3], [0, 1, 0]]), "X": np.array([[1.0], [5]])}
    for new in (2, 2 * cheap):
        with task_of(study, budget=2, out=tmp_path) as (task, ledger):
            assert task.evaluator.evaluate(batch)["y"].tolist() == [[1, 3, 6], [0, 5, 5]]
            assert (ledger.calls, ledger.new_calls) == (2, new)
