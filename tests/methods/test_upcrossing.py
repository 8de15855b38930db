"""The crossing-rate methods on single limits. Reference rows are the papers' methods, recomputed independently."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

import tdrcouple
from helpers import REFERENCE, STANDARD_NORMAL, analytic_study, example, unit_process

BEAM = REFERENCE["beam"]["paper"]["upcrossing"]
DANIELS, GENERATOR, BLADE = (REFERENCE[name]["upcrossing"] for name in ("daniels", "function_generator", "blade_root"))
OMEGA = np.sqrt(2)  # of exp(−τ²)
X = {"x": unit_process()}
METHODS = pytest.mark.parametrize("method", ["upcrossing", "phi2"])


def rice(beta, omega, end):
    """pf for a unit process and a smooth barrier."""
    t = np.linspace(0, end, 100_001)
    level = beta(t) + 0 * t
    x = np.gradient(level, t) / omega
    rate = omega * stats.norm.pdf(level) * (stats.norm.pdf(x) - x * ndtr(-x))
    return 1 - ndtr(level[0]) * np.exp(-np.trapezoid(rate, t))


def upcrossing(*study, **tables):
    return tdrcouple.run(analytic_study(*study, **tables), "upcrossing")


def converged(result):
    assert result.status == "converged", result.warnings
    return list(result.pf)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


@METHODS
@pytest.mark.parametrize(
    ("name", "row", "most_calls"),
    [
        ("beam", BEAM, 100),
        ("daniels", DANIELS, 600),
        ("function_generator", GENERATOR, 3000),
        ("function_generator_mechanism", GENERATOR, 3000),
        ("blade_root", BLADE, 2400),
    ],
)
def test_the_papers_examples(method, name, row, most_calls):
    result = tdrcouple.run(example(f"{name}.toml"), method)
    assert converged(result) == pytest.approx(row, rel=0.01)
    assert result.calls <= most_calls
    assert result.kind == "first_order"
    assert warned(result, "overestimates pf when failures cluster")


def test_what_is_reported_beside_pf():
    result = upcrossing({"r": STANDARD_NORMAL | {"mean": 20, "std": 3}, "s": unit_process() | {"std": 4}}, "s", "y > r")
    limit, rate = result.details["limits"]["mode"], 0.8 * OMEGA / (2 * np.pi) * np.exp(-8)
    assert limit["beta"] == pytest.approx([4])
    assert limit["rate"] == pytest.approx([rate], rel=1e-4)
    assert dict(result.importance) == pytest.approx({"r": 0.36, "s": 0.64})
    assert dict(result.design_point) == pytest.approx({"r": 12.8, "s": 12.8, "t": 0})
    assert np.array(result.curves["beta: mode"]["values"]) == pytest.approx(4)
    assert np.array(result.curves["rate: mode"]["values"]) == pytest.approx(rate, rel=1e-4)
    assert result.curves["pf"]["values"][-1] == result.pf[-1]


@pytest.mark.parametrize("form", ["analytical", "finite-difference"])
@pytest.mark.parametrize("dt", [None, 1e-2, 1e-3, 1e-5, 1e-7, 1e-13])
def test_phi2_is_stable_as_its_lag_shrinks(form, dt):
    result = tdrcouple.run(analytic_study(X, "x", "y > 5"), "phi2", options={"form": form, "dt": dt})
    assert result.details["limits"]["mode"]["rate"] == pytest.approx([8.3879e-7], rel=3e-4)


@pytest.mark.parametrize("level", [2.0, -0.5])
def test_phi2_with_a_long_lag_is_the_bivariate_probability_and_says_it_is_biased(level):
    study, rho = analytic_study(X, "x", f"y > {level}", end=5), np.exp(-0.25)
    result = tdrcouple.run(study, "phi2", options={"form": "finite-difference", "dt": 0.5})
    true, _ = quad(lambda a: stats.norm.pdf(a) * ndtr((rho * a - level) / np.sqrt(1 - rho**2)), -9, level)
    assert result.details["limits"]["mode"]["rate"] == pytest.approx([true / 0.5], rel=1e-6)
    assert result.status == "not_converged"
    assert warned(result, "method.dt is too long")


@pytest.mark.parametrize("form", ["analytical", "finite-difference"])
def test_phi2_with_a_moving_barrier(form):
    result = tdrcouple.run(analytic_study(X, "x + sin(2 * t)", "y > 4.5", end=4), "phi2", options={"form": form})
    assert converged(result) == pytest.approx([rice(lambda t: 4.5 - np.sin(2 * t), OMEGA, 4)], rel=0.005)


def test_a_period_in_the_solver_is_not_aliased():
    result = upcrossing(X, "x + sin(2 * pi * t)", "y > 5", end=8, report=[4, 8])
    true = [rice(lambda t: 5 - np.sin(2 * np.pi * t), OMEGA, end) for end in (4, 8)]
    assert converged(result) == pytest.approx(true, rel=0.005)


def test_a_solver_that_does_not_read_time_is_not_searched_again_each_season():
    inputs = {"x": unit_process() | {"mean": "sin(2 * pi * t)"}, "r": STANDARD_NORMAL}
    result = upcrossing(inputs, "exp(0.1 * (x - r))", "y > exp(0.7)", end=15)
    assert converged(result) == pytest.approx([rice(lambda t: (7 - np.sin(2 * np.pi * t)) / OMEGA, 1, 15)], rel=0.005)
    assert result.calls < result.details["limits"]["mode"]["time_nodes"]


@pytest.mark.parametrize(
    ("mean", "response", "limit", "width"),
    [("{}", "x", "6", 0.03), ("0", "x", "6 - {}", 0.03), ("0", "x + {}", "6", 0.3)],
    ids=["in the load", "in the mode", "in the solver"],
)
def test_a_short_event_is_found(mean, response, limit, width):
    mean, response, limit = (each.format(f"3 * exp(-((t - 7.3) / {width})**2)") for each in (mean, response, limit))
    result = upcrossing({"x": unit_process() | {"mean": mean}}, response, f"y > {limit}", end=20)
    true = rice(lambda t: 6 - 3 * np.exp(-(((t - 7.3) / width) ** 2)), OMEGA, 20)
    assert converged(result) == pytest.approx([true], rel=0.005)
    assert warned(result, "raise method.checks") == ("t" in response)


def test_a_jump_in_time():
    result = upcrossing(X, "x + where(t > 3.3, 2, 0)", "y > 5", end=5, report=[3, 5])
    assert converged(result) == pytest.approx([rice(lambda t: 5, OMEGA, 3), rice(lambda t: 3, OMEGA, 1.7)], rel=0.005)


def test_a_non_gaussian_process_with_a_correlation_that_changes():
    process = {"process": "gumbel", "mean": "10 + t", "std": 2, "correlation": "exp(-(t1**2 - t2**2)**2)"}
    scale = 2 * np.sqrt(6) / np.pi

    def level(clock):  # on the clock t² the correlation is stationary
        return stats.norm.isf(stats.gumbel_r.sf(28, 10 + np.sqrt(clock) - np.euler_gamma * scale, scale))

    result = upcrossing({"x": process}, "x", "y > 28", end=3)
    assert converged(result) == pytest.approx([rice(level, OMEGA, 9)], rel=0.005)


def test_correlated_variables_and_processes():
    inputs = {"a": STANDARD_NORMAL, "b": STANDARD_NORMAL, "p": unit_process(), "q": unit_process()}
    correlation = {"a": {"b": 0.5}, "p": {"q": -0.5}}
    result = upcrossing(inputs, "a + b + p + q + t / 5", "y > 8", end=5, correlation=correlation)
    assert converged(result) == pytest.approx([rice(lambda t: 4 - t / 10, OMEGA / 2, 5)], rel=0.005)


@METHODS
@pytest.mark.parametrize(
    ("response", "true"),
    [
        ("a + t", ndtr(3)),
        ("a * sin(t)", 2 * ndtr(-3)),
        ("a * cos(t) + b * sin(t)", rice(lambda t: 3, 1, 6)),
        ("t + 0 * a", 1),
        ("a + 3", 0.5),
        ("a - b + 5", 0.92135),
        ("tanh(a)", 0),
        ("5 + tanh(a)", 1),
    ],
)
def test_without_a_process(method, response, true):
    study = analytic_study({"a": STANDARD_NORMAL, "b": STANDARD_NORMAL}, response, "y > 3", end=6)
    result = tdrcouple.run(study, method)
    assert converged(result) == pytest.approx([true], rel=0.005)
    assert warned(result, "no design point") == (true == 0)


@pytest.mark.parametrize("digits", [6, 4])
def test_a_stored_solver_with_rounded_output(tmp_path, digits):
    def solver(F, E, t):
        return float(f"{F / E * (1 + t / 50):.{digits - 1}e}")

    load = {"process": "lognormal", "mean": 1e4, "std": 2e3, "correlation": "exp(-tau**2)"}
    inputs = {"F": load, "E": {"distribution": "lognormal", "mean": 2.1e11, "cov": 0.1}}
    study = tdrcouple.Study(time={"end": 10, "report": [10]}, inputs=inputs, solver=solver, failure={"a": "y > 1.2e-7"})
    first, again = (tdrcouple.run(study, "upcrossing", out=tmp_path) for _ in range(2))
    of_load, of_modulus = np.log1p([0.04, 0.01])
    median, std = np.log(1e4 / 2.1e11) - (of_load - of_modulus) / 2, np.sqrt(of_load + of_modulus)
    true = rice(lambda t: (np.log(1.2e-7 / (1 + t / 50)) - median) / std, OMEGA * np.sqrt(of_load) / std, 10)
    assert converged(first) == pytest.approx([true], rel=0.005 if digits == 6 else 0.03)
    assert first.calls < 200
    assert (again.pf, again.new_calls) == (first.pf, 0)


@pytest.mark.solver("ccx")
def test_calculix_agrees_with_beam_theory():
    keys = {"time__report": [5], "failure": {"sag": "tip < -limit"}}  # the side that matters
    solid, theory = (
        tdrcouple.run(example(f"calculix/{name}.toml", **keys), "upcrossing", budget=400, options={"checks": 0})
        for name in ("study", "beam_theory")
    )
    assert converged(solid) == pytest.approx(converged(theory), rel=0.02)


def test_through_a_surrogate():
    result = tdrcouple.run(example("daniels.toml", method__surrogate="gp", solver__cheap=False), "upcrossing")
    assert converged(result) == pytest.approx(DANIELS, rel=0.05)
    assert result.calls < 60


@pytest.mark.parametrize(("name", "row"), [("beam", BEAM), ("daniels", DANIELS), ("blade_root", BLADE)])
def test_any_budget_gives_a_fair_value_or_none(name, row):
    known = []
    for budget in (1, 8, 15, 22, 30, 45, 60, 90, 120, 200):
        result = tdrcouple.run(example(f"{name}.toml"), "upcrossing", budget=budget)
        if result.status != "converged":
            assert (result.status, result.calls <= budget) == ("budget_exhausted", True)
            known += [(pf, true) for pf, true in zip(result.pf, row, strict=True) if pf is not None]
    assert known
    assert all(pf == pytest.approx(true, rel=0.25) for pf, true in known)


def test_times_before_the_solver_breaks_down_are_kept():
    result = upcrossing(X, "x + 0 * sqrt(3.5 - t)", "y > 4", end=5, report=[1, 3, 4, 5])
    assert result.status == "not_converged"
    assert result.pf[:2] == pytest.approx([rice(lambda t: 4, OMEGA, end) for end in (1, 3)], rel=1e-3)
    assert result.pf[2:] == (None, None)


def test_crashes_far_out_at_harmless_times_do_not_spoil_the_answer():
    result = upcrossing(X, "x + 0 * sqrt(6 - x) + t", "y > 9", end=6)
    assert converged(result) == pytest.approx([rice(lambda t: 9 - t, OMEGA, 6)], rel=0.005)


def test_a_flag_for_an_output_gives_no_number():
    result = upcrossing(X, "where(x > 3, 1, 0)", "y > 0.5")
    assert (result.status, result.pf) == ("not_converged", (None,))
    assert warned(result, "flat")


def test_a_limit_that_curves_towards_the_median_is_pointed_out():
    inputs = {"a": STANDARD_NORMAL, "b": STANDARD_NORMAL}
    assert warned(upcrossing(inputs, "a + 0.14 * b**2", "y > 3"), "safe side of its tangent plane")
    assert not warned(upcrossing(inputs, "a + 0.02 * b**2", "y > 3"), "safe side of its tangent plane")


@METHODS
@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (lambda: analytic_study({"x": unit_process("exp(-tau)")}, "x", "y > 3"), "no derivative"),
        (lambda: analytic_study(X, "x", "y > 3 and y < 4"), "two conditions hold at one instant"),
        (lambda: analytic_study(X, "x", "abs(y - 3) < 0.1"), "two conditions hold at one instant"),
        (lambda: example("vehicle.toml", method={}), "instant adapter"),
        (lambda: example("convex_cantilever.toml", method={}), "suit it: convex"),
    ],
)
def test_refusals(method, study, cause):
    with pytest.raises(tdrcouple.StudyError, match=cause):
        tdrcouple.run(study(), method)
