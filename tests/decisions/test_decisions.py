"""sweep, design and plan against closed forms and reference values."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr, ndtri

import tdrcouple
from helpers import EXAMPLES, analytic_study, example
from tdrcouple import StudyError
from tdrcouple.cli import main

# R a b² < S with lognormal R and S: β is linear in the logarithms.
SCATTER = np.sqrt(np.log(1.01) + np.log(1.09))
MEDIAN_RATIO = 2 * np.sqrt(1.01 / 1.09)  # of S to R
MODULUS = MEDIAN_RATIO * np.exp(3.5 * SCATTER)  # the a b² for β = 3.5
BOTH = {"a": [0.3, 5], "b": [0.3, 5]}
WEIBULL = {"life": {"distribution": "weibull", "shape": 2.5, "scale": 10}}


def lognormal(mean, cov):
    return {"distribution": "lognormal", "mean": mean, "cov": cov}


def section(design=None, cheap=True, y="R * a * b**2 - S", **tables):
    inputs = {"a": 1.0, "b": 1.0, "spare": 1.0, "R": lognormal(10, 0.1), "S": lognormal(20, 0.3)}
    return analytic_study(inputs, y, "y < 0", cheap=cheap, design=design, **{"target": {"beta": 3.5}} | tables)


def test_a_sweep_shares_its_runs_resumes_and_finds_the_fragility(tmp_path):
    study, loads = section(cheap=False, y="6 * R - a * S"), np.array([1.0, 2.0, 3.0])
    found = tdrcouple.sweep(study, "a", loads, budget=40, out=tmp_path)
    median = 6 / MEDIAN_RATIO
    assert found.status == "converged"
    assert [each.pf[0] for each in found.results] == pytest.approx(ndtr(np.log(loads / median) / SCATTER), rel=0.05)
    assert (found.fragility[0]["median"], found.fragility[0]["dispersion"]) == pytest.approx(
        (median, SCATTER), rel=0.02
    )
    assert [float(row["a"]) for row in csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())] == [1, 2, 3]
    assert json.loads((tmp_path / "sweep.json").read_text())["calls"] == found.calls <= 40


def test_a_sweep_of_a_history_solver_divides_the_budget():
    study = example("oscillator.toml", inputs__scale=1.0, failure={"far": "t > 1e9 * scale"})
    found = tdrcouple.sweep(study, {"scale": [1, 1e-12]}, method="monte-carlo", budget=20)
    assert (found.calls, [each.pf[-1] for each in found.results]) == (20, [0, 1])


def test_a_smooth_optimum_lies_in_its_interval_and_has_its_slopes():
    result = tdrcouple.design(section({"minimise": "a + b", "bounds": BOTH}))
    a = (MODULUS / 4) ** (1 / 3)  # by Lagrange's condition b = 2 a
    assert result.status == "converged"
    assert dict(result.design) == pytest.approx({"a": a, "b": 2 * a}, rel=0.01)
    assert result.decision["objective_interval"][0] < 3 * a < result.decision["objective_interval"][1]
    slopes = dict(result.decision["beta_slopes"]["system"])
    assert slopes == pytest.approx({"a": 1 / a / SCATTER, "b": 1 / a / SCATTER}, rel=0.1)


def test_the_optimum_of_a_series_system_whose_modes_meet():
    """The modes share their load, so β bends sharply at the optimum. The true sizes are by quadrature."""
    inputs = {"P": lognormal(100, 0.25)} | {f"f{i}": lognormal(250, 0.08) for i in "123"} | {f"a{i}": 2 for i in "123"}
    stresses = {"s1": "P / a1", "s2": "1.4 * P / a2", "s3": "0.6 * P / a3"}
    table = {"minimise": "a1 + 1.4 * a2 + 3 * a3", "bounds": {f"a{i}": [0.3, 3] for i in "123"}, "tolerance": 0.02}
    modes = {f"bar{i}": f"s{i} > f{i}" for i in "123"}
    result = tdrcouple.design(analytic_study(inputs, stresses, modes, design=table, target={"beta": 3.5}))
    assert list(result.design.values()) == pytest.approx([1.03298, 1.40428, 0.60415], rel=0.01)


def test_the_scatter_of_a_strength_is_a_design_variable():
    """The true optimum is that of the lognormal β in closed form."""
    inputs = {"m": 30, "v": 0.1, "R": lognormal("m", "v"), "Q": lognormal(10, 0.2)}
    table = {"minimise": "m + 0.4 / v", "bounds": {"m": [15, 50], "v": [0.03, 0.3]}}
    result = tdrcouple.design(analytic_study(inputs, "R - Q", "y < 0", design=table, target={"beta": 3.8}))
    assert dict(result.design) == pytest.approx({"m": 22.850, "v": 0.09909}, rel=0.01)


def test_a_wild_first_surrogate_does_not_end_the_search():
    """With this seed the first fit fails every design. The true cover is from 4e6 plain samples."""
    inputs = {"c": 50, "x": {"distribution": "normal", "mean": "c", "std": 6}}
    inputs |= {"D": lognormal(20, 0.35), "Cs": lognormal(3, 0.25), "Ccr": lognormal(0.7, 0.2)}
    chloride, table = "Cs*(1-erf(x/(2*sqrt(D*(t+0.01)))))", {"minimise": "c", "bounds": {"c": [35, 110]}}
    study = analytic_study(inputs, chloride, "y > Ccr", 50, cheap=False, design=table, target={"beta": 1.5})
    assert tdrcouple.design(study, seed=3, budget=60).design["c"] == pytest.approx(73.16, rel=0.01)


def thinned(F, a):
    return np.pad(F, [(0, 0), (1, 0)])[:, :-1] / a**2


def test_a_history_whose_gain_spans_the_design_range():
    """Its 60 samples are independent standard normals over a², so pf = 1 − Φ(3 a²)⁶⁰."""
    study = tdrcouple.Study(
        time={"end": 60, "report": [60], "step": 1},
        inputs={"F": {"process": "ar", "coefficients": [], "step": 1, "std": 1}, "a": 2},
        solver={"adapter": "python", "function": thinned, "history": True, "vectorized": True},
        failure={"mode": "y > 3"},
        target={"pf": 0.01},
        design={"minimise": "a", "bounds": {"a": [0.4, 4]}},
    )
    result = tdrcouple.design(study, budget=20)
    assert result.status == "converged"
    assert result.design["a"] == pytest.approx(np.sqrt(ndtri(0.99 ** (1 / 60)) / 3), rel=0.01)


def test_an_output_is_minimised_under_a_constraint():
    table = {"minimise": "mass", "bounds": BOTH, "constraints": ["b < 1.5 * a"]}
    result = tdrcouple.design(section(table, cheap=False, y={"y": "R * a * b**2 - S", "mass": "8 * a * b"}), budget=50)
    a = (MODULUS / 1.5**2) ** (1 / 3)
    assert (result.status, result.decision["active_constraints"]) == ("converged", ("b < 1.5 * a",))
    assert (result.design["a"], result.objective) == pytest.approx((a, 12 * a**2), rel=0.01)


@pytest.mark.parametrize("bounds", [[1, 4], [0.01, 0.1]], ids=["short", "hopeless"])
def test_no_feasible_design_is_never_converged(bounds):
    result = tdrcouple.design(section({"minimise": "a", "bounds": {"a": bounds}}))
    assert (result.status, result.decision["feasible"]) == ("not_converged", False)
    assert result.design["a"] == bounds[1]
    assert "No design was found" in result.warnings[0]


def test_too_small_a_budget_gives_no_design():
    result = tdrcouple.design(section({"minimise": "a", "bounds": {"a": [1, 20]}}, cheap=False), budget=3)
    assert (result.status, result.design, result.calls) == ("budget_exhausted", None, 3)


def test_the_least_height_of_the_beam_on_the_command_line(tmp_path):
    study = EXAMPLES / "design" / "beam_height.toml"
    done = CliRunner().invoke(main, ["design", str(study), "--budget", "40", "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    result = tdrcouple.Result.read(tmp_path / "result.json")
    assert result.design["height"] == pytest.approx(0.04, rel=0.003)
    assert "pf against height" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.solver("ccx")
def test_the_hatch_meets_its_target_in_an_independent_run():
    result = tdrcouple.design(example("design/hatch.toml", method__tolerance=0.15))
    assert (result.status, result.calls <= 60) == ("converged", True)
    study = example("design/hatch.toml", inputs__thickness=result.design["thickness"], method__tolerance=0.15)
    check = tdrcouple.run(study, seed=1)
    assert check.pf[-1] == pytest.approx(ndtr(-3.8), rel=0.15 * np.sqrt(2))


def test_the_age_of_replacement_of_a_weibull_life():
    result = tdrcouple.plan(
        analytic_study(WEIBULL, "life - t", "y < 0", 15, maintenance={"preventive": 1, "failure": 20})
    )
    ages = np.linspace(0, 15, 15001)
    alive = np.exp(-((ages / 10) ** 2.5))
    costs = (20 - 19 * alive[1:]) / cumulative_trapezoid(alive, ages)
    assert result.status == "converged"
    assert result.decision["cost_rate"] == pytest.approx(costs.min(), rel=0.05)
    assert np.interp(result.replacement, ages[1:], costs) < 1.01 * costs.min()
    assert result.decision["lower"] < ages[1:][costs.argmin()] < result.decision["upper"]


def worn(**tables):
    """Most parts fail by the one reported time. Returns the study and its pf(t), which is lognormal.

    The output is no product of powers, which a few runs would fit everywhere.
    """
    inputs = {"k": lognormal(0.7, 0.3), "load": lognormal(1, 0.15)}
    median, scatter = 0.7 / np.sqrt(1.09) / 1.0225**0.75, np.sqrt(np.log(1.09) + 2.25 * np.log(1.0225))
    study = analytic_study(inputs, "100 - (k * load**1.5 * t**1.2)**2", "y < 0", 12, cheap=False, **tables)
    return study, lambda t: ndtr(np.log(median * t**1.2 / 10) / scatter)


def test_a_service_life_far_from_the_reported_time_lies_in_its_interval():
    study, pf = worn(target={"pf": 0.01})
    life = tdrcouple.run(study, seed=5).service_life
    assert pf(life["lower"] + 1e-9) < 0.01 < pf(life["upper"])


def test_a_surrogate_is_refined_at_the_age_of_replacement():
    study, pf = worn(maintenance={"preventive": 2, "failure": 30})
    ages = np.linspace(1e-6, 12, 12001)
    costs = (2 + 28 * pf(ages[1:])) / cumulative_trapezoid(1 - pf(ages), ages)
    result = tdrcouple.plan(study, budget=60)
    assert result.status == "converged"
    assert result.decision["cost_rate"] == pytest.approx(costs.min(), rel=0.02)
    assert result.replacement == pytest.approx(ages[1:][costs.argmin()], rel=0.03)


def test_minimal_repair_under_a_weibull_rate():
    """Independent shocks, one a step, at the rate 2 t / 10²: N = (T / 10)², and T = 10 √(preventive / failure)."""
    shocks = {"z": {"process": "ar", "coefficients": [0.0], "noise_std": 1, "step": 0.1}}
    limit = "(2 * t / 100 * 0.1)"
    time = {"end": 12, "report": [12], "interval": 0.1, "step": 0.1}
    table = {"preventive": 1, "failure": 4, "after_failure": "repaired"}
    result = tdrcouple.plan(
        analytic_study(shocks, f"(1 + erf(z / sqrt(2))) / 2 - {limit}", "y < 0", time=time, maintenance=table)
    )
    assert result.decision["cost_rate"] == pytest.approx(2 / 5, rel=0.05)
    assert result.replacement == pytest.approx(5, rel=0.14)  # within 1% of the least cost


def test_a_constant_rate_never_pays_for_replacement():
    life = {"life": {"distribution": "weibull", "shape": 1, "scale": 10}}
    result = tdrcouple.plan(analytic_study(life, "life - t", "y < 0", 5, maintenance={"preventive": 1, "failure": 3}))
    assert (result.status, result.replacement) == ("not_converged", None)


def test_the_inspections_of_the_crack():
    study = example("design/crack_plan.toml", solver__cheap=True, time__report=[30], method__tolerance=0.15)
    result = tdrcouple.plan(study)
    assert result.inspections == pytest.approx((9, 14, 20, 27), abs=1)
    assert max(result.curves["period_pf"]["values"]) <= 1e-3


def test_an_inspection_reads_an_output_of_an_expensive_solver():
    """By quadrature over the rate of corrosion, the one inspection is due at 28 years."""
    study = analytic_study(
        {"r": lognormal(0.08, 0.5), "P": lognormal(3, 0.15)},
        {"wall": "10 - r * t"},
        "wall < P",
        cheap=False,
        time={"end": 40, "report": [40], "period": 1},
        target={"period_pf": 1e-3},
        inspection={"detection": "1 - exp(-((10 - wall) / 3)**2)"},
        method={"tolerance": 0.15},
    )
    assert tdrcouple.plan(study, budget=30).inspections == pytest.approx((28,), abs=1)


LEAST_A = {"minimise": "a", "bounds": {"a": [1, 9]}}


@pytest.mark.parametrize(
    ("work", "tables", "message"),
    [
        (lambda study: tdrcouple.sweep(study, "R", [1]), {}, "not a constant"),
        (lambda study: tdrcouple.sweep(study, "spare", [1]), {}, "nothing in the study reads"),
        (lambda study: tdrcouple.sweep(study, "a", [1, np.nan]), {}, "finite number"),
        (tdrcouple.design, {}, r"no \[design\]"),
        (tdrcouple.design, {"design": LEAST_A, "target": None}, r"Add \[target\]"),
        (tdrcouple.design, {"design": LEAST_A | {"bounds": {"a": [2, 1]}}}, "the least first"),
        (tdrcouple.design, {"design": LEAST_A | {"minimise": "b"}}, "reads none"),
        (tdrcouple.design, {"design": LEAST_A | {"constraints": ["a"]}}, "not an inequality"),
        (tdrcouple.design, {"design": LEAST_A | {"minimise": "aa"}}, "unknown name 'aa'"),
        (tdrcouple.plan, {}, "give either"),
        (tdrcouple.plan, {"maintenance": {"preventive": 2, "failure": 1}}, "never pays"),
        (tdrcouple.plan, {"inspection": {"detection": "1 - exp(-S)"}}, "time.period"),
    ],
)
def test_what_cannot_be_decided_is_refused(work, tables, message):
    with pytest.raises(StudyError, match=message):
        work(section(cheap=False, **tables))


def test_a_design_is_found_though_the_solver_fails_for_thin_sections():
    study = section({"minimise": "a", "bounds": {"a": [3, 12]}}, cheap=False, y="R * a - S + 0 * sqrt(a - 3.5)")
    result = tdrcouple.design(study, budget=60)
    assert result.failed_calls
    assert result.design["a"] == pytest.approx(MODULUS, rel=0.01)
