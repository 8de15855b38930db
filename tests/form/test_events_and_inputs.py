"""Short events and the forms of input, for the methods that do not sample on a grid."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import tdrcouple
from helpers import STANDARD_NORMAL, analytic_study, assert_close, binomial_cov, cov_of, task_of, unit_process
from tdrcouple.plugin import why_unsuitable

FAULTS = Path(__file__).parent.parent / "faults" / "studies"
FOLLOWING = ["upcrossing", "phi2", "directional"]
X = {"x": unit_process()}


def rate(level):
    return np.exp(-(level**2) / 2) / (np.sqrt(2) * np.pi)


def pulse(duration):
    return f"where(t >= 4.45 and t <= {4.45 + duration}, 3, 0)"


def spiked_table(rows):
    t = np.union1d(np.linspace(0, 10, rows), [4.4509, 4.451, 4.4511])
    return {"t": t.tolist(), "values": (0.001 * np.sin(t) + 3 * (t == 4.451)).tolist()}


def pf(study, method, budget=20_000):
    result = tdrcouple.run(study, method, budget=budget, options={"tolerance": 0.1} if method == "directional" else {})
    assert result.status == "converged", result.warnings
    assert result.kind == ("upper_bound" if method == "directional" else "first_order")
    return result.pf[-1]


def objection(study, method):
    with task_of(study) as (task, _):
        found = why_unsuitable(task.create(method, {}), task)
        assert task.evaluator.calls == 0
    return found


EVENTS = {
    "in the solver": (X, f"x + {pulse(0.1)}", "y > 6", ndtr(-3) + 0.1 * rate(3)),
    "for an instant": (X, "x + where(t == 4.45, 3, 0)", "y > 6", ndtr(-3)),
    "a narrow bell": (X, "x + 3 * exp(-((t - 4.45) / 2e-6)**2)", "y > 6", ndtr(-3)),
    "in the mode": (X, "x", f"y > 6 - {pulse(1e-7)}", ndtr(-3)),
    "on an idle input": (X | {"b": STANDARD_NORMAL}, f"x + b * {pulse(1e-4)}", "y > 8", ndtr(-8 / np.sqrt(10))),
    "in the mean": ({"x": unit_process() | {"mean": pulse(1e-4)}}, "x", "y > 6", ndtr(-3)),
    "in a short table": ({"x": unit_process() | {"mean": spiked_table(2)}}, "x", "y > 6", ndtr(-3)),
    "in a long table": ({"x": unit_process() | {"mean": spiked_table(100)}}, "x", "y > 6", ndtr(-3)),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "upcrossing") for name in EVENTS),
        *((name, "phi2") for name in ("in the solver", "for an instant")),
        *((name, "directional") for name in ("in the solver", "on an idle input", "in a long table")),
    ],
)
def test_a_short_event_is_counted(method, name):
    *study, true = EVENTS[name]
    assert pf(analytic_study(*study, end=10), method) == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize("name", ["in the mean", "in a short table"])
def test_a_short_event_is_in_the_extreme(name):
    *study, true = EVENTS[name]
    result = tdrcouple.run(analytic_study(*study, end=10), "extreme-value", options={"samples": 2000})
    assert result.pf == pytest.approx([true], rel=0.05)


def test_a_spike_among_the_many_corners_of_a_costly_solver_is_counted():
    response = "x + 1e-4 * abs(sin(25 * t)) + 3 * max(1 - abs(t - 4.45) / 1e-5, 0)"
    study = analytic_study(X, response, "y > 6", end=10, cheap=False)
    assert pf(study, "upcrossing") == pytest.approx(ndtr(-3), rel=0.01)


@pytest.mark.parametrize("budget", [15, 30, 50, 70])
def test_a_budget_that_ends_before_an_event_is_seen_gives_no_low_number(budget):
    *study, true = EVENTS["in the solver"]
    (found,) = tdrcouple.run(analytic_study(*study, end=10), "upcrossing", budget=budget).pf
    assert found is None or found == pytest.approx(true, rel=0.25)


@pytest.mark.parametrize("cheap", [True, False])
def test_an_event_between_the_steps_of_a_convex_process_counts_at_all_later_times(cheap):
    """With a correlation of 1 the process keeps its place, so every event fails the same segment of the disc."""
    inputs = {"x": {"process": "convex", "center": 0, "radius": 1, "correlation": 1}}
    time = {"end": 10, "step": 1, "report": [4, 10]}
    study = analytic_study(inputs, f"x + {pulse(1e-3)}", "y > 3.5", time=time, cheap=cheap)
    assert tdrcouple.run(study, "convex").pf == pytest.approx([0, 1 / 3 - np.sqrt(3) / 4 / np.pi], rel=1e-3)
    if cheap:
        true, sampled = stats.truncnorm(-3, 3).sf(1.5), tdrcouple.run(study, "convex-monte-carlo")
        assert sampled.pf == pytest.approx([0, true], rel=4 * binomial_cov(true, 20_000))


@pytest.mark.parametrize("method", ["upcrossing", "directional"])
@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("short_event", 0.3085),
        ("truncated_normal", 8.536e-3),
        ("truncated_gumbel", 3.990e-3),
        ("bounded_beta", 4.246e-3),
        ("conditional", 2.339e-3),
    ],
)
def test_studies_with_a_known_value(method, name, true):
    assert pf(tdrcouple.load(FAULTS / f"{name}.toml"), method) == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("method", FOLLOWING)
def test_a_process_whose_mean_is_a_random_variable(method):
    study = analytic_study({"m": STANDARD_NORMAL, "x": unit_process() | {"mean": "m"}}, "x", "y > 6", end=10)
    beta = 6 / np.sqrt(2)
    assert pf(study, method) == pytest.approx(ndtr(-beta) + 10 * rate(beta) / np.sqrt(2), rel=0.01)
    assert "random parameters (m)" in objection(study, "extreme-value")


def test_a_process_whose_scatter_is_a_random_variable():
    inputs = {"s": {"distribution": "lognormal", "mean": 1, "cov": 0.1}, "x": unit_process() | {"std": "s"}}
    scatter = stats.lognorm(np.sqrt(np.log(1.01)), scale=1.01**-0.5)
    result = tdrcouple.run(analytic_study(inputs, "x", "y > 5", end=10), "directional", budget=20_000)
    assert_close(result, scatter.expect(lambda s: ndtr(-5 / s) + 10 * rate(5 / s)), cov_of(0.02))


@pytest.mark.parametrize("method", [*FOLLOWING, "extreme-value"])
def test_a_discrete_input_is_refused_before_any_run_unless_nothing_reads_it(method):
    inputs = X | {"n": {"distribution": "poisson", "mu": 3}}
    assert "'n' is discrete" in objection(analytic_study(inputs, "x + n", "y > 9"), method)
    assert objection(analytic_study(inputs, "x", "y > 3"), method) is None
    inputs |= {"r": STANDARD_NORMAL | {"mean": "n"}}
    assert "'n' is discrete" in objection(analytic_study(inputs, "x + r", "y > 9"), method)


@pytest.mark.parametrize("method", FOLLOWING)
def test_series_and_countless_switches_are_refused_before_any_run(method):
    assert "time series" in objection(tdrcouple.load(FAULTS / "two_steps.toml"), method)
    assert "switches in t" in objection(analytic_study(X, "x + floor(1000 * t) / 1000", "y > 5"), method)


@pytest.mark.parametrize("method", FOLLOWING)
def test_a_mode_that_and_switches_is_refused_with_advice_that_works(method):
    study = tdrcouple.load(FAULTS / "nine_hour_load.toml")
    assert "'where(t >= 1" in objection(study, method)
    proof = "where(t >= 10.3 and t <= 10.301, 2.2, 0) > Rt"
    study = tdrcouple.load(FAULTS / "nine_hour_load.toml", {"failure.proof": proof})
    assert pf(study, method) == pytest.approx(8.67e-2, rel=0.12)  # a count of crossings lies above pf


@pytest.mark.parametrize("method", FOLLOWING)
def test_a_short_event_at_a_random_time_is_refused_but_a_wave_of_random_phase_is_not(method):
    inputs = {"x": STANDARD_NORMAL, "T": STANDARD_NORMAL | {"mean": 5}}
    for event in ("where(abs(t - T) < 0.001, 3, 0)", "3 * exp(-((t - T) / 0.001)**2)"):
        assert "random time" in objection(analytic_study(inputs, f"x + {event}", "y > 6", end=10), method)
    assert objection(analytic_study(inputs, "x + sin(2 * pi * t + T / 10)", "y > 6", end=20), method) is None


@pytest.mark.parametrize("method", FOLLOWING)
@pytest.mark.parametrize("median", [5, 13])
def test_a_switch_at_a_random_time_is_refused_even_if_its_median_is_after_the_end(method, median):
    inputs = X | {"T": STANDARD_NORMAL | {"mean": median}}
    for response, mode in [
        ("x + where(t > T, 5, 0)", "y > 6"),
        ("x + 3 * sign(t - T)", "y > 3"),
        ("x", "y > where(t > T, 1, 6)"),
        ({"age": "t - T", "y": "x + where(age > 0, 5, 0)"}, "y > 6"),
    ]:
        assert "switches at a random time" in objection(analytic_study(inputs, response, mode, end=10), method)
    assert (
        objection(analytic_study(inputs, "x + T * where(t > 3, 1, 0)", "y > 20 or t > 2 * T", end=10), method) is None
    )


def test_an_onset_at_a_random_time_is_refused_or_found():
    inputs = {"x": STANDARD_NORMAL, "T": STANDARD_NORMAL | {"mean": 12}}
    study = analytic_study(inputs, "x + 8 * max(t - T, 0)", "y > 4.5", end=10)
    assert all("sets in at a random time" in objection(study, method) for method in ("upcrossing", "phi2"))
    assert pf(study, "directional") == pytest.approx(ndtr(-20.5 / np.sqrt(65)), rel=0.02)
    assert objection(analytic_study(inputs, "x - max(T - 0.1 * t, 0)", "y > -7", end=10), "upcrossing") is None


def test_too_long_a_window_for_the_extremes_is_refused_before_any_run():
    study = analytic_study(X, "x", "y > 5", time={"end": 50_000, "step": 0.25, "report": [50_000]})
    assert "200,001 time nodes, and the limit is 100,000" in objection(study, "extreme-value")
