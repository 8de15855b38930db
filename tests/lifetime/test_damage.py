"""Damage along single lives, and the entries that describe it."""

import numpy as np
import pytest
import rainflow
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import tdrcouple
from helpers import STANDARD_NORMAL, analytic_study, task_of, unit_process
from tdrcouple.plugin import Expression, StudyError
from tdrcouple.problem.rainflow import miner_sum
from tdrcouple.sampling import LifeModel
from tdrcouple.testing import check_process

ASTM_E1049 = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
ASTM_CYCLES = {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}
PULSE = {"process": "pulse", "distribution": "gumbel", "mean": 1, "std": 1}


def lives_at(x, response, failure, end=1.0, **tables):
    """Of a study with one standard normal X."""
    with task_of(analytic_study({"X": STANDARD_NORMAL}, response, failure, end, **tables)) as (task, ledger):
        model = LifeModel(task.problem, task.evaluator)
        before = ledger.failed_calls
        return model.grid.times, model.lives(np.array(x, dtype=float)[:, None]), ledger.failed_calls - before


@pytest.mark.parametrize("size", range(1, 11))
def test_rainflow_counts_the_example_of_astm_e1049(size):
    counted = miner_sum(np.array([ASTM_E1049], float), np.array(True), lambda ranges, rows: 1.0 * (ranges == size))
    assert counted[0, -1] == ASTM_CYCLES.get(size, 0)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(-4, 4), min_size=14, max_size=14), min_size=1, max_size=3))
def test_every_beginning_of_a_history_has_the_damage_that_a_library_counts(histories):
    response = np.array(histories, float)
    sums = miner_sum(response, np.array(True), lambda ranges, rows: ranges**3)
    true = [
        [sum(n * size**3 for size, n in rainflow.count_cycles(row[: k + 1])) for k in range(2, 14)] for row in response
    ]
    assert sums[:, 2:] == pytest.approx(np.array(true))
    assert miner_sum(response, np.arange(14) == 13, lambda ranges, rows: ranges**3)[:, -1] == pytest.approx(sums[:, -1])


def test_a_study_sums_the_cycles_of_a_response_over_two_slopes():
    history = f"interp(t, {list(range(9))}, {ASTM_E1049})"
    curve = {"rainflow": "y", "slope": 3, "constant": "1000 * exp(X)", "second_slope": 5, "knee": 8}
    _, lives, _ = lives_at([0], history, "D > 1", end=8, damage={"D": curve})
    true = sum(n / (1000 / size**3 if size >= 5 else 8 * (5 / size) ** 5) for size, n in ASTM_CYCLES.items())
    assert lives.values["D"][0, -1] == pytest.approx(true)


@pytest.mark.parametrize(("factor", "integral"), [("1", lambda t: t), ("2 * t", np.square)], ids=["steady", "rising"])
def test_a_crack_that_the_solver_reads_grows_as_paris_says(factor, integral):
    crack = {"a": {"initial": 1, "rate": f"{factor} * exp(X) * y**3"}}
    x = np.array([-1, 0.4, 2])
    times, lives, _ = lives_at(x, "sqrt(a)", "a > 30", damage=crack)
    root = 1 - np.exp(x)[:, None] * integral(times) / 2  # of 1 / a
    short = root > 30**-0.5
    assert lives.values["a"][short] ** -0.5 == pytest.approx(root[short], abs=2e-3)
    assert lives.first[0].tolist() == short.sum(axis=1).tolist()
    assert lives.values["a"].max() < 40


@pytest.mark.parametrize(
    ("response", "life"), [("a**2", 1), ("1 / sqrt(2 - a)", 2 / 3)], ids=["without bound", "at the far edge"]
)
def test_a_state_that_runs_away_has_failed_and_is_no_failed_run(response, life):
    crack = {"a": {"initial": 1, "rate": "y"}}
    times, lives, failed_calls = lives_at([0], response, "a > 1e300 + X", end=1.7, damage=crack)
    assert (lives.first[0, 0], failed_calls) == (np.searchsorted(times, life), 0)
    assert lives.margins[0, 0, lives.first[0, 0]] < 0


def test_a_threshold_or_a_steep_start_is_no_runaway():
    damage = {"a": {"rate": "where(a < 0.3, 1, 50) + 0 * y"}, "b": {"initial": 1e-9, "rate": "sqrt(b)"}}
    _, lives, _ = lives_at([0], "X", "a + b > 100", damage=damage)
    assert [lives.values[name][0, -1] for name in "ab"] == pytest.approx([0.3 + 0.7 * 50, 0.25], rel=5e-3)
    assert (lives.margins > 0).all()


def test_an_undefined_rate_is_never_safe():
    _, lives, _ = lives_at([0], "X", "a > 100", damage={"a": {"rate": "1 + sqrt(0.5 - a) + y"}})
    assert np.isnan(lives.margins[0, 0, -1])


def test_the_new_functions():
    x = np.array([0.5, 3.0, 7.0])
    assert Expression("gamma(x) * erf(x)", "")({"x": x}) == pytest.approx(special.gamma(x) * special.erf(x))
    assert Expression("interp(x, [-1, 2, 4], [0, 3, -1])", "")({"x": x}) == pytest.approx([1.5, 1, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    "process",
    [
        PULSE | {"every": 0.1},
        {"process": "gamma-increments", "mean": "0.1 + 3 * t**1.2", "scale": 0.2},
        {"process": "wiener", "mean": "t", "std": 0.3},
    ],
    ids=lambda each: each["process"],
)
def test_the_processes_keep_the_contract(process):
    check_process(analytic_study({"S": process}, "S", "y > 9"))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"S": PULSE}, "either 'every'"),
        ({"S": PULSE | {"every": 1, "duration": 1}}, "goes with 'rate'"),
        ({"S": PULSE | {"rate": "X"}}, "cannot depend on 'X'"),
        ({"S": {"process": "gamma-increments", "mean": "1 - t", "scale": 1}}, "never fall"),
        ({"S": {"process": "gamma-increments", "mean": "t + (0.3 < t < 0.30001)", "scale": 1}}, "never fall"),
        ({"S": PULSE | {"rate": "1 - 2 * (0.3 < t < 0.30001)"}}, "zero or more"),
        ({"S": PULSE | {"rate": "65536 * t % 1 < 0.1"}}, "changes too often"),
        ({"damage": {"D": {}}}, "either 'rate' or 'rainflow'"),
        ({"damage": {"X": {"rate": 1}}}, "an input has this name"),
        ({"damage": {"D": {"rate": "yy"}}}, "damage.D.rate: unknown name 'yy'"),
        ({"damage": {"D": {"rate": "1 / sqrt(t)"}}}, "no finite value at the start"),
        ({"damage": {"D": {"rate": 1, "initial": "S"}}}, "neither a constant nor"),
        ({"damage": {"D": {"rainflow": "y", "slope": -3, "constant": 1}}}, "slope: it must be above zero"),
        ({"damage": {"D": {"rate": "interp(y, [2, 1], [0, 1])"}}}, "must rise"),
        ({"damage": {"D": {"rate": "interp(y, [1, X], [0, 1])"}}}, "two lists of as many numbers"),
        ({"observed": [{"t": 2, "survived": True}]}, "lies outside"),
        ({"observed": [{"t": 1, "survived": True}]}, "Report a later time"),
        ({"observed": [{"t": 0, "measured": "y", "value": 1}]}, "needs 'std'"),
        ({"observed": [{"t": 0, "holds": "y > 1", "survived": True}]}, "give one of"),
        ({"observed": [{"t": 0, "holds": "y"}]}, "write an inequality"),
        ({"observed": [{"t": 0, "detection": "y", "found": False}]}, "a probability lies from 0 to 1"),
        ({"target": {"period_beta": 4.7}}, "Add time.period"),
        ({"time": {"end": 1, "period": 2}}, "time.period"),
    ],
)
def test_a_faulty_entry_is_named(tables, message):
    inputs = {"X": STANDARD_NORMAL, "S": tables.get("S", unit_process())}
    with pytest.raises(StudyError, match=message):
        study = analytic_study(inputs, "S + X", "y > 3", **{k: v for k, v in tables.items() if k != "S"})
        tdrcouple.run(study, "monte-carlo", options={"samples": 10})
