"""Whole studies of service life against independent values, and what each method does with them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tdrcouple
from helpers import STANDARD_NORMAL, analytic_study, assert_close, binomial_cov, cov_of, example, task_of, unit_process
from tdrcouple.plugin import Method, UnsuitableMethod, why_unsuitable
from tdrcouple.registry import Registry
from tdrcouple.study.study import definition_of

STUDIES = Path(__file__).parent / "studies"
# By quadrature, a renewal equation, 2e7 samples of a closed form, Rice's rate and a mean time of first passage.
TRUE = {
    "yearly_maxima": [2.944e-5, 1.132e-3, 3.738e-3],
    "proof_load": [0, 3.146e-4, 1.089e-3],
    "office_floor": [3.244e-5, 1.430e-4],
    "wall_loss": [1.248e-6, 1.118e-4, 3.075e-3],
    "crack": [3.993e-3, 0.02656, 0.06332],
    "crack_inspected": [0, 0.01051, 0.0368],
    "hourly_wind": [1.647e-5, 8.148e-4],
    "rough_wind": [0.1088, 0.9628],
}
TRUE_PERIOD = {"yearly_maxima": [2.944e-5, 6.577e-5, 1.514e-4], "crack": [1.138e-3, 3.132e-3, 4.335e-3]}
ROUGH = {"tolerance": 0.15}
YEARLY = {"process": "pulse", "distribution": "normal", "mean": 0, "std": 1, "every": 1}
N = stats.norm


def load(name, **overrides):
    return tdrcouple.load(STUDIES / f"{name}.toml", {key.replace("__", "."): each for key, each in overrides.items()})


def weighted(study):
    result = tdrcouple.run(study, "importance-sampling", options=ROUGH)
    assert result.status == "converged", result.warnings
    return result


@pytest.mark.parametrize("name", TRUE)
def test_auto_finds_the_true_value(name):
    result = tdrcouple.run(load(name, solver__cheap=True), options=ROUGH)
    assert result.status == "converged"
    assert_close(result, TRUE[name], cov_of(0.15) / 2)
    if name in TRUE_PERIOD:
        assert result.period_pf == pytest.approx(TRUE_PERIOD[name], rel=2 * cov_of(0.15))
        assert result.period_beta == pytest.approx(N.isf(result.period_pf))
    if name == "crack_inspected":
        assert result.details["pf_before"] == pytest.approx(TRUE["crack"], rel=0.3)


def test_a_crack_that_feeds_back_into_an_expensive_solver_takes_few_runs():
    result = tdrcouple.run(load("crack", time={"end": 30, "report": [30]}), options=ROUGH)
    assert (result.method, result.status) == ("active-learning", "converged")
    assert result.calls <= 50
    assert_close(result, TRUE["crack"][-1], cov_of(0.15) / 2)


def test_plain_sampling_and_subset_allow_for_an_inspection():
    study = load("crack_inspected", solver__cheap=True)
    plain = tdrcouple.run(study, "monte-carlo", options={"samples": 20_000})
    assert_close(plain, TRUE["crack_inspected"], [0, *binomial_cov(TRUE["crack_inspected"][1:], 15_000)])
    assert_close(tdrcouple.run(study, "subset", options={"samples": 3000}), TRUE["crack_inspected"], 0.12)


@pytest.mark.parametrize(
    ("keys", "hazard"),
    [
        ({"every": 0.3}, lambda t: -np.ceil(t / 0.3 - 1e-9) * N.logcdf(2.5)),
        ({"rate": 2}, lambda t: 2 * t * N.sf(2.5) - N.logcdf(2.5)),
        ({"rate": "t", "duration": 1e-7}, lambda t: t**2 / 2 * N.sf(2.5)),
        ({"rate": 1e6, "duration": 1e-7, "std": 2.5 / 5.5}, lambda t: 1e6 * t * N.sf(5.5)),
    ],
    ids=["every", "square wave", "short pulses", "millions of pulses"],
)
@pytest.mark.parametrize("method", ["monte-carlo", "subset"])
def test_the_largest_of_many_levels(keys, hazard, method):
    pulse = {"process": "pulse", "distribution": "normal", "mean": 0, "std": 1, **keys}
    study = analytic_study({"S": pulse}, "S", "y > 2.5", end=6, report=[3, 6])
    true, samples = -np.expm1(-hazard(np.array([3, 6]))), 12_000 if method == "monte-carlo" else 4000
    assert_close(tdrcouple.run(study, method, options={"samples": samples}), true, binomial_cov(true, samples))


@pytest.mark.parametrize(
    "rate",
    [
        "5e4 * (10.3 < t < 10.3001)",
        "5e4 / sqrt(pi) * exp(-(1e4 * (t - 10.3))**2)",
        "5e5 * (t > 10.3) * exp(-1e5 * max(t - 10.3, 0))",
        "1e4 * (t % 1 < 1e-5)",
        "0.1 + 0.1 * sin(2 * pi * 8760 * t)",
        {"t": [0, 10.3, 10.3001, 10.3002, 50], "values": [0, 0, 5e4, 0, 0]},
    ],
    ids=["box", "bell", "aftershocks", "yearly", "hourly", "table"],
)
def test_brief_bursts_of_pulses_have_their_number(rate):
    pulse = {"process": "pulse", "distribution": "normal", "mean": 0, "std": 1, "rate": rate}
    pulses = analytic_study({"S": pulse}, "S", "y > 2.5", end=50).problem.processes["S"].pulses
    assert pulses.count(50) == pytest.approx(5, rel=1e-3)


def test_a_rare_pulse_of_two_days_is_not_missed():
    quake = {"process": "pulse", "distribution": "normal", "mean": 5, "std": 1, "rate": 1e-6, "duration": 2 / 365}
    study = analytic_study({"S": quake}, "S", "y > 7", end=50, report=[5, 50])
    assert_close(weighted(study), 1e-6 * np.array([5, 50]) * N.sf(2), cov_of(0.15) / 2)


def test_a_wiener_process_passes_a_level_as_the_inverse_gaussian_says():
    study = analytic_study({"W": {"process": "wiener", "mean": "0.1 * t", "std": 0.3}}, "W", "y > 5", end=10)
    root = 0.3 * np.sqrt(10)
    assert_close(weighted(study), N.sf(4 / root) + np.exp(2 * 0.1 * 5 / 0.09) * N.sf(6 / root), cov_of(0.15) / 2)


def test_damage_that_builds_up_over_many_levels():
    study = analytic_study({"S": YEARLY}, "S", "D > 44", end=25, damage={"D": {"rate": "1 + y"}})
    passage = N.sf(19 / 5) + np.exp(2 * 44) * N.sf(69 / 5)  # bounds the walk's maximum by that of Brownian motion
    assert 0.85 * N.sf(19 / 5) < weighted(study).pf[0] < 1.15 * passage


def test_a_measurement_moves_a_variable_as_the_normal_posterior_says():
    observed = [{"t": 0, "measured": "y", "value": 1, "std": 0.2}]
    result = weighted(analytic_study({"X": STANDARD_NORMAL}, "X", "y + t > 2.6", observed=observed))
    mean, std = 1 / 1.04, 0.2 / np.sqrt(1.04)
    assert_close(result, N.sf(1.6, mean, std), cov_of(0.15) / 2)
    assert result.details["pf_before"] == pytest.approx([N.sf(1.6)], rel=0.2)
    (shift,) = result.details["shift_of_the_inputs"]
    moments = [shift[f"{name}_{when}"] for name in ("mean", "std") for when in ("before", "after")]
    assert moments == pytest.approx([0, mean, 1, std], abs=0.02)


@pytest.mark.parametrize(
    "observed",
    [
        [{"holds": "X < -4.5"}],
        [{"holds": "X < -40"}],
        [{"measured": "X", "value": 6, "std": 0.5}],
        [{"measured": "X", "value": value, "std": 0.1} for value in (-0.5, 0.5)],
    ],
    ids=["improbable", "impossible", "far reading", "conflict"],
)
def test_observations_that_the_model_denies_give_no_confident_number(observed):
    study = analytic_study(
        {"X": STANDARD_NORMAL, "Z": STANDARD_NORMAL}, "Z", "y > 1", observed=[{"t": 0.5, **each} for each in observed]
    )
    result = tdrcouple.run(study, "monte-carlo", options={"samples": 20_000})
    assert (result.status, result.upper) == ("not_converged", (None,))
    assert "nearly impossible" in result.warnings[0]


def test_a_period_and_a_target_for_each_mode(tmp_path):
    time, inputs = {"end": 10, "report": [1, 10], "period": 1}, {"A": YEARLY, "B": YEARLY}
    modes = {"flat": "A > 2", "rising": "B > 2.6 - 0.2 * t"}
    # The second mode's yearly pf is Φ(−1.6) = 0.055 in the fifth year, and Φ(−1.4) = 0.081 in the sixth.
    study = analytic_study(inputs, "A", modes, time=time, target={"period_pf": 0.067, "each_mode": True})
    result = tdrcouple.run(study, "monte-carlo", options={"samples": 30_000}, out=tmp_path)
    true = 1 - N.cdf(2) * N.cdf([2.4, 0.6])
    assert result.period_pf == pytest.approx(true, rel=4 * binomial_cov(true[0], 30_000))
    half = (np.array(result.period_upper) - result.period_lower) / 2
    alive = 30_000 * np.array([1, np.prod(N.cdf(2) * N.cdf(2.6 - 0.2 * np.arange(1, 10)))])
    assert half == pytest.approx(1.96 * true * binomial_cov(true, alive), rel=0.1)
    assert [result.service_life[key] for key in ("mode", "after", "by", "period")] == ["rising", 5, 6, 1]
    assert "period_pf,period_lower,period_upper,period_beta" in (tmp_path / "result.csv").read_text()
    assert "first exceeded in the period that ends at t = 6" in (tmp_path / "report.html").read_text()
    assert tdrcouple.Result.read(tmp_path / "result.json") == result


def test_a_period_in_which_nothing_can_fail_and_a_damage_that_nothing_reads():
    time = {"end": 10, "report": [1, 10], "period": 1}
    for damage in ({}, {"D": {"rate": 1}}):
        result = weighted(analytic_study({"X": STANDARD_NORMAL}, "X", "y > 3", time=time, damage=damage))
        assert result.period_pf == pytest.approx([N.sf(3), 0], rel=2 * cov_of(0.15))
        assert any("Nothing reads damage.D" in each for each in result.warnings) == bool(damage)


def test_a_frequent_load_carries_its_level_into_another_loads_year():
    inputs = {"A": YEARLY, "B": {"process": "pulse", "distribution": "normal", "mean": 0, "std": 1, "rate": 2}}
    study = analytic_study(inputs, "min(A - 2.5, B - 2)", "y > 0", end=160)
    yearly = N.sf(2.5) * (1 - N.cdf(2) * np.exp(-2 * N.sf(2)))
    true = 1 - (1 - yearly) ** 160
    assert_close(tdrcouple.run(study, "monte-carlo", options={"samples": 5000}), true, binomial_cov(true, 5000))


def test_a_solver_that_reads_nothing_uncertain_is_run_once():
    result = tdrcouple.run(analytic_study({"S": YEARLY, "c": 3}, "c", "S > y", end=10, cheap=False), options=ROUGH)
    assert (result.status, result.calls) == ("converged", 1)
    assert_close(result, 1 - N.cdf(3) ** 10, cov_of(0.15) / 2)


def test_a_first_order_method_gets_its_period_from_its_curve():
    study = analytic_study({"S": unit_process()}, "S", "y > 4", time={"end": 10, "report": [10], "period": 2})
    rice = np.sqrt(2) / (2 * np.pi) * np.exp(-8)
    assert tdrcouple.run(study, "upcrossing").period_pf == pytest.approx([2 * rice], rel=0.02)


def test_a_resonance_between_a_fast_loads_extremes_is_not_passed_over():
    study = analytic_study({"v": unit_process("exp(-(1e5 * tau)**2)")}, "exp(-(v - 3)**2)", "y > 0.999")
    result = tdrcouple.run(study, "monte-carlo", options={"samples": 100})
    assert (result.status, result.upper) == ("not_converged", (1,))
    assert "between them" in result.warnings[0]


@pytest.mark.parametrize("name", ["crack", "proof_load", "office_floor"])
def test_other_methods_refuse_before_any_run(name):
    class Stranger(Method):
        process_needs, run = (), None

    study = load(name, solver__cheap=True)
    others = Registry().methods.keys() - {"auto", "monte-carlo", "importance-sampling", "subset", "active-learning"}
    with task_of(study) as (task, ledger):
        assert all(why_unsuitable(definition_of(study).create_method(each, {}), task) for each in others)
        assert "does not allow for" in why_unsuitable(Stranger(None), task)
        assert ledger.calls == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"time__step": 1}, "random times"), ({"inputs__crowd__rate": 1e4}, "jumps of its pulses")],
)
def test_pulses_that_cannot_be_followed_are_refused(overrides, message):
    with pytest.raises(UnsuitableMethod, match=message):
        tdrcouple.run(load("office_floor", **overrides))


@pytest.mark.solver("ccx")
def test_the_outrigger_agrees_with_quadrature():
    study = example("lifetime/study.toml", time__report=[50])
    point = {"h0": [10.0], "G": [0.0], "snow": [1.0], "loss": [1.5]}
    unit = 8.5 * definition_of(study).adapter(False).evaluate({k: np.array(v) for k, v in point.items()})["peak"][0]
    assert unit == pytest.approx(6 * 400 / 100**2, rel=0.1)

    z = np.linspace(-6, 6, 241)
    wear, strength = (mean * np.exp(np.sqrt(s := np.log1p(c**2)) * z - s / 2) for mean, c in ((0.03, 0.5), (300, 0.07)))
    wall = 10 - 6 * -np.expm1(-wear[:, None] * np.arange(1, 51) / 6)  # at the end of each year, when it is thinnest
    scale = 750 * np.sqrt(6) / np.pi
    survives = stats.gumbel_r.cdf(strength[:, None, None] * wall / unit - 2500, 3000 - np.euler_gamma * scale, scale)
    alive = np.einsum("s,w,swt->t", N.pdf(z), N.pdf(z) * N.pdf(9.1, wall[:, 19], 0.15), survives.cumprod(axis=2))
    years = np.array([49])

    result = tdrcouple.run(study, options=ROUGH)
    assert (result.method, result.status, result.failed_calls) == ("active-learning", "converged", 0)
    assert_close(result, 1 - alive[years] / alive[19], cov_of(0.15) / 2)
    assert result.period_pf == pytest.approx(1 - alive[years] / alive[years - 1], rel=2 * cov_of(0.15))
    life = 22 + np.argmax(1 - alive[21:] / alive[20:-1] > N.sf(3.6))
    assert 20 < result.service_life["lower"] < life <= result.service_life["upper"] < 50
