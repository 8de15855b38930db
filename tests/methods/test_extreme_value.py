import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

import tdrcouple
from helpers import REFERENCE, STANDARD_NORMAL, analytic_study, example, unit_process

X = {"x": unit_process(), "r": STANDARD_NORMAL}
WAVE = "cos(2 * pi * tau)"  # over a whole period its largest value is a Rayleigh variable


def extreme_value(study, **settings):
    result = tdrcouple.run(study, "extreme-value", **settings)
    assert result.status == "converged", result.warnings
    return result


def test_the_beam():
    result = extreme_value(example("beam.toml"))
    assert result.pf == pytest.approx(REFERENCE["beam"]["pf"], rel=0.06)
    assert result.calls <= 150
    assert (result.details["role"], result.kind) == ("load", "first_order")
    assert max(result.importance, key=result.importance.get) == "b0"
    x = result.design_point
    assert x["F"] * 5 / 4 + 78500 * x["a0"] * x["b0"] * 25 / 8 == pytest.approx(
        x["a0"] * x["b0"] ** 2 * x["su"] / 4, rel=1e-3
    )


@pytest.mark.parametrize(("years", "column"), [(4, 0), (28, -1)])
def test_one_horizon_of_the_beam(years, column):
    result = extreme_value(example("beam.toml", time__report=[years]), options={"samples": 30_000})
    assert result.pf == pytest.approx([REFERENCE["beam"]["pf"][column]], rel=0.06)
    assert result.calls <= 50


def test_the_blade_root():
    result = extreme_value(example("blade_root.toml"), options={"samples": 20_000})
    assert result.pf == pytest.approx(REFERENCE["blade_root"]["pf"], rel=0.12)


@pytest.mark.parametrize("level", [0.5, 2, 4, 7])
@pytest.mark.parametrize(("failure", "role"), [("y > {}", "load"), ("y < -{}", "strength")])
def test_from_the_body_to_the_far_tail(level, failure, role):
    result = extreme_value(analytic_study({"x": unit_process(WAVE)}, "x", failure.format(level), report=[0, 1]))
    assert result.pf == pytest.approx([ndtr(-level), np.exp(-(level**2) / 2)], rel=0.03, abs=0)
    assert result.details["role"] == role


@pytest.mark.parametrize(
    ("family", "frozen"), [("uniform", stats.uniform(10 - 3**0.5, 12**0.5)), ("gamma", stats.gamma(100, scale=0.1))]
)
def test_a_non_gaussian_strength(family, frozen):
    process = {"process": family, "mean": 10, "std": 1, "correlation": WAVE}
    result = extreme_value(analytic_study({"x": process}, "x", f"y < {frozen.ppf(ndtr(-3.5))}"))
    assert result.pf == pytest.approx([np.exp(-(3.5**2) / 2)], rel=0.03)


def test_a_bounded_load_cannot_pass_its_bound():
    process = {"process": "uniform", "mean": 0, "std": 1, "correlation": WAVE}
    result = extreme_value(analytic_study({"x": process}, "x", "y > 1.74"))
    assert result.pf == (0,)
    assert any("no design point" in warning for warning in result.warnings)


def test_a_rough_process_in_continuous_time():
    """Slepian's process, whose largest value over a unit of time has a closed form."""
    study, density = analytic_study({"x": unit_process("max(1 - tau, 0)")}, "x", "y > 3"), stats.norm.pdf(3)
    true = 1 - ndtr(3) ** 2 + density * (3 * ndtr(3) + density)
    assert extreme_value(study, options={"samples": 30_000}).pf == pytest.approx([true], rel=0.06)


def test_a_fixed_step_is_honoured():
    time = {"end": 10, "step": 1, "report": [10]}
    study = analytic_study({"x": unit_process("exp(-(tau / 0.01)**2)")}, "x", "y > 4", time=time)
    assert extreme_value(study).pf == pytest.approx([11 * ndtr(-4)], rel=0.01)


def test_the_far_side_of_a_two_sided_limit_is_set_aside():
    result = extreme_value(analytic_study({"x": unit_process(WAVE) | {"mean": -3}}, "x", "abs(y) > 7"))
    assert result.pf == pytest.approx([np.exp(-8)], rel=0.03)
    assert result.details["role"] == "strength"


@pytest.mark.parametrize("hidden", [False, True])
def test_a_series_system_written_out_or_hidden_in_the_solver(hidden):
    inputs = {"x": unit_process(WAVE), "a": STANDARD_NORMAL, "b": STANDARD_NORMAL}
    solver = ("x - 2 * min(a, b)", "y > 8") if hidden else ("x", {"a": "y > 8 + 2 * a", "b": "y > 8 + 2 * b"})
    true, _ = quad(lambda w: stats.rayleigh.pdf(w) * (1 - ndtr((8 - w) / 2) ** 2), 0, 12)
    assert extreme_value(analytic_study(inputs, *solver)).pf == pytest.approx([true], rel=0.1)


def test_a_small_budget_keeps_the_last_horizon():
    result = tdrcouple.run(example("beam.toml"), "extreme-value", budget=45, options={"samples": 10_000})
    assert (result.status, result.pf[0]) == ("budget_exhausted", None)
    assert result.pf[-1] == pytest.approx(REFERENCE["beam"]["pf"][-1], rel=0.08)


def test_a_failed_search_gives_no_number():
    result = tdrcouple.run(analytic_study(X, "where(x + r > 4, 1, 0)", "y > 0.5", cheap=False), "extreme-value")
    assert (result.status, result.pf) == ("not_converged", (None,))


@pytest.mark.parametrize(
    ("inputs", "response", "failure", "cause"),
    [
        (X, "x + t", "y > 4", "the solver reads t"),
        (X, "x", "y > 4 - t", "a failure mode reads t"),
        (X, "r", "y > 4", "exactly one random process.*none"),
        (X | {"z": unit_process()}, "x + z", "y > 4", "exactly one random process.*x, z"),
        (X, "x", {"a": "y > 4", "b": "y < -4"}, "a load for 'a' and a strength for 'b'"),
        (X, "x", "abs(y) > 4", "neither a load nor a strength"),
        (X, "(x + 0.2)**2 - 2 * r", "y > 16", "neither a load nor a strength"),
        (X, "x * r", "y > 9", "neither a load nor a strength"),
        (X, "3 * exp(-(x - 1)**2) + r", "y > 5.5", "neither a load nor a strength"),
    ],
)
def test_refusals(inputs, response, failure, cause):
    study = analytic_study(inputs, response, failure, end=60)
    with pytest.raises(tdrcouple.StudyError, match=cause):
        tdrcouple.run(study, "extreme-value", options={"samples": 2000})
